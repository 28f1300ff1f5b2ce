"""Maximise the profile likelihood."""

from krigeflow import io
from krigeflow.config.kriging import KrigingStudy
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    sites = io.Dataset.load(step.input.sites)
    step.settings(KrigingStudy).model(sites.coordinates).fit(sites.table).save(step.output.fit)


if __name__ == "__main__":
    run(main)
