"""Weigh the checks."""

import pandas as pd

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.survey.zones import weighing
from krigeflow.totals.checks.diagnostics import (
    SpatialTest,
    extrapolation,
    normality,
    residuals_by_time,
)
from krigeflow.totals.checks.verdict import Evidence, weigh
from krigeflow.totals.validation import score_validation, zero_calibration


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    held_out = [pd.read_parquet(path) for path in step.input.held_out]
    plots = io.Dataset.load(step.input.plots).table.dropna(subset=study.response)
    covariates = [name for name in study.covariates if name != study.time]
    cells = io.Dataset.load(step.input.cells).table if step.input.cells else plots
    if study.cells is not None:
        cells = weighing(cells, study.cells.weight)
    residuals = pd.read_parquet(step.input.residuals)
    evidence = Evidence(
        comparison=io.read_result(step.input.comparison),
        normality=normality(residuals["residual"].to_numpy()),
        spatial=SpatialTest(**io.read_json(step.input.test)),
        validation=score_validation(held_out, study.level),
        calibration=zero_calibration(held_out),
        extrapolation=extrapolation(plots, cells, covariates),
        estimates=io.read_result(step.input.estimates) if step.input.estimates else None,
        level=study.level,
        calibrated=study.calibrated,
        by_time=residuals_by_time(residuals),
    )
    io.write_csv(pd.DataFrame(weigh(evidence)), step.output.checks)
    io.write_csv(residuals_by_time(residuals), step.output.by_time)
    io.write_csv(evidence.validation, step.output.validation)
    io.write_csv(evidence.calibration, step.output.calibration)
    io.write_csv(evidence.extrapolation, step.output.extrapolation)


if __name__ == "__main__":
    run(main)
