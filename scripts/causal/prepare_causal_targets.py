"""Read and check the places at which a causal study predicts."""

from krigeflow import io
from krigeflow.config.causal import CausalStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.causal import targets_of


def main(step: Step) -> None:
    sites, targets = io.Dataset.load(step.input.sites), step.params.targets["predict"]
    study, times = step.settings(CausalStudy), step.params.targets["times"]
    loaded = targets_of(study, targets, sites, times) if targets else sites
    loaded.save(step.output.targets)


if __name__ == "__main__":
    run(main)
