"""Join the batches into totals and predictions."""

import pandas as pd

import krigeflow
from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.totals import region_of
from krigeflow.totals.predicting.direct import FAR_FROM_DESIGN
from krigeflow.totals.predicting.tally import Tally


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    plots, cells = io.Dataset.load(step.input.plots), io.Dataset.load(step.input.cells)
    kept = step.params.kept_level or study.level
    tallies = (
        Tally.from_tables(*map(pd.read_parquet, paths), draws=study.draws, level=kept)
        for paths in zip(step.input.batch_totals, step.input.batch_cells, strict=True)
    )
    fit = krigeflow.load(step.input.fit)
    region = region_of(study, plots, cells)
    flags = dict.fromkeys([*plots.flags, *cells.flags, *fit.flags_in(region)])
    totals = fit.prediction(region).totals(tallies, level=study.level, flags=flags)
    io.write_csv(totals.zones, step.output.totals)
    io.write_csv(io.join_predictions(cells.table, totals.cells), step.output.predictions)
    for table, path in (
        (totals.change, step.output.change),
        (totals.distribution, step.output.distribution),
    ):
        io.write_csv(pd.DataFrame(columns=["time"]) if table is None else table, path)
    io.write_parquet(totals.cells, step.output.predicted)
    io.write_parquet(totals.draws, step.output.draws)
    # The verdict's check against the sample mean says that one.
    warnings = [flag for flag in totals.flags if flag.code != FAR_FROM_DESIGN]
    io.write_json({"warnings": warnings, "zones": totals.notes}, step.output.flags)


if __name__ == "__main__":
    run(main)
