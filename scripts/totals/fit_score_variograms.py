"""Estimate and fit the variograms of the scores."""

import pandas as pd

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.field.kernels import make_kernel
from krigeflow.runner.step import Step, run
from krigeflow.totals.checks.exploration import score_variograms


def main(step: Step) -> None:
    dependence = step.settings(TotalsStudy).dependence
    plots = io.Dataset.load(step.input.plots)
    binned, fits = score_variograms(
        plots.coordinates.points(plots.table),
        pd.read_parquet(step.input.scores),
        make_kernel(**dependence.kernel_arguments()) if dependence else None,
    )
    io.write_csv(binned, step.output.binned)
    io.write_csv(fits, step.output.fits)


if __name__ == "__main__":
    run(main)
