"""Draw the mean of each zone with its interval."""

import pandas as pd

from krigeflow.config.kriging import KrigingStudy
from krigeflow.figures import kriging, style
from krigeflow.step import Step, run


def main(step: Step) -> None:
    study, table = (
        step.settings(KrigingStudy),
        pd.read_csv(step.input.blocks, converters={"zone": str}),
    )
    style.save(kriging.blocks(table, style.with_unit(study.response, study.unit)), step.output)


if __name__ == "__main__":
    run(main)
