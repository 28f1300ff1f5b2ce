"""Run one batch of the bootstrap."""

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.responses import load_fit
from krigeflow.studies.totals import region_of
from krigeflow.support.streams import stream


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    plots, cells = io.Dataset.load(step.input.plots), io.Dataset.load(step.input.cells)
    fit = load_fit(step.input.fit, study.response[0])
    prediction = fit.prediction(region_of(study, plots, cells))
    groups = prediction.groups(
        study.draws,
        stream(step.params.seed, "totals", "bootstrap"),
        batch=int(step.wildcards.batch),
        batches=study.batches,
    )
    tally = prediction.tally(groups, draws=study.draws, level=step.params.level)
    for table, path in zip(tally.to_tables(), (step.output.totals, step.output.cells), strict=True):
        io.write_parquet(table, path)


if __name__ == "__main__":
    run(main)
