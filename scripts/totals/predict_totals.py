"""Join the batches into totals and predictions."""

import pandas as pd

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.responses import load_fit, read_tallies, response_of, shared_outcome
from krigeflow.survey.joint_tables import log_covariance
from krigeflow.totals.predicting.direct import FAR_FROM_DESIGN


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    plots, cells = io.Dataset.load(step.input.plots), io.Dataset.load(step.input.cells)
    name, kept = study.response[0], step.params.kept_level or study.level
    tallies = read_tallies(
        step.input.batch_totals, step.input.batch_cells, draws=study.draws, level=kept
    )
    response = response_of(study, plots, cells, load_fit(step.input.fit, name), tallies)
    outcome = response.estimator.outcome(tallies, level=study.level)
    if step.input.shared:
        outcome = shared_outcome(outcome, name, *step.input.shared)
    totals = response.estimator.tables(outcome, level=study.level, flags=response.flags)
    # The plots that lack the response follow the cells.
    predicted, wholes = totals.cells[: len(cells.table)], response.region.wholes
    io.write_csv(totals.zones, step.output.totals)
    io.write_csv(io.join_predictions(cells.table, predicted), step.output.predictions)
    regions = totals.zones.iloc[wholes].assign(response=name)
    io.write_csv(log_covariance(regions, outcome.drawn[:, wholes]), step.output.covariance)
    for table, path in (
        (totals.change, step.output.change),
        (totals.distribution, step.output.distribution),
    ):
        io.write_csv(pd.DataFrame(columns=["time"]) if table is None else table, path)
    io.write_parquet(predicted, step.output.predicted)
    io.write_parquet(totals.draws, step.output.draws)
    # The verdict's check against the sample mean says that one.
    warnings = [flag for flag in totals.flags if flag.code != FAR_FROM_DESIGN]
    io.write_json({"warnings": warnings, "zones": totals.notes}, step.output.flags)


if __name__ == "__main__":
    run(main)
