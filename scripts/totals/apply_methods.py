"""Run the user's own methods on the study's data."""

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.application import apply_methods
from krigeflow.studies.totals import region_of, survey_of


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    survey = survey_of(study, io.Dataset.load(step.input.plots))
    region = region_of(study, survey, io.Dataset.load(step.input.cells))
    io.write_csv(apply_methods(study, survey, region, step.params.seed), step.output.methods)


if __name__ == "__main__":
    run(main)
