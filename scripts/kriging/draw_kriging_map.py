"""Map the predictions and their standard errors."""

import pandas as pd

from krigeflow import io, load
from krigeflow.config.kriging import KrigingStudy
from krigeflow.figures import kriging, style
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    study = step.settings(KrigingStudy)
    figure = kriging.predictions(
        load(step.input.fit),
        io.Dataset.load(step.input.targets).table,
        pd.read_parquet(step.input.predicted),
        kriging.Labels(study.unit, study.degrees),
        *(io.Dataset.load(path).table for path in step.input.places),
    )
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
