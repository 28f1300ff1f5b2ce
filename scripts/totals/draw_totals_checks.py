"""Draw the residuals, the calibration and the correlation function."""

import pandas as pd

import krigeflow
from krigeflow import io
from krigeflow.figures import style
from krigeflow.figures.totals import model, results
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    unit = io.Dataset.load(step.input.plots).coordinates.unit
    residuals = pd.read_parquet(step.input.residuals)["residual"]
    variogram, calibration = (
        io.read_result(step.input.variogram),
        io.read_result(step.input.calibration),
    )
    fit, fits = krigeflow.load(step.input.fit), io.read_result(step.input.fits)
    figures = {
        "checks": results.checks(residuals, variogram, calibration, unit),
        "correlation": model.correlation(fit, fits),
    }
    style.save_each(figures, step.output)


if __name__ == "__main__":
    run(main)
