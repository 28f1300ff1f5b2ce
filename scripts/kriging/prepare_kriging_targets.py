"""Read and check one set of targets."""

from krigeflow import io
from krigeflow.config.kriging import KrigingStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.kriging import targets_of


def main(step: Step) -> None:
    study, sites = step.settings(KrigingStudy), io.Dataset.load(step.input.sites)
    targets_of(study, step.wildcards.role, step.params.role["targets"], sites).save(
        step.output.targets
    )


if __name__ == "__main__":
    run(main)
