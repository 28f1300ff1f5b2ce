"""Draw the bootstrap distribution of the total."""

import pandas as pd

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.figures import style
from krigeflow.figures.totals import results
from krigeflow.step import Step, run


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    figure = results.total(
        pd.read_parquet(step.input.draws).iloc[:, 0],
        io.read_result(step.input.estimates),
        response=study.response[0],
        unit=study.units.total,
        level=study.level,
    )
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
