"""Draw the residuals and the calibration."""

import pandas as pd

from krigeflow import io
from krigeflow.figures import style
from krigeflow.figures.totals import results
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    unit = io.Dataset.load(step.input.plots).coordinates.unit
    residuals = pd.read_parquet(step.input.residuals)["residual"]
    variogram, calibration = (
        io.read_result(step.input.variogram),
        io.read_result(step.input.calibration),
    )
    figure = results.checks(residuals, variogram, calibration, unit)
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
