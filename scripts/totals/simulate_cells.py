"""Run one batch of the bootstrap."""

import krigeflow
from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.totals import region_of
from krigeflow.support.streams import stream


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    fit, (name,) = krigeflow.load(step.input.fit), study.response
    region = region_of(study, fit.survey, io.Dataset.load(step.input.cells))
    prediction = fit.fits[name].prediction(fit.survey.region_of(name, region))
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
