"""Read and check the places at which a causal study predicts."""

from krigeflow import io
from krigeflow.config.causal import CausalStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.causal import targets_of


def main(step: Step) -> None:
    study, sites = step.settings(CausalStudy), io.Dataset.load(step.input.sites)
    targets = step.params.role["targets"]
    loaded = targets_of(study, step.wildcards.role, targets, sites) if targets else sites
    loaded.save(step.output.targets)


if __name__ == "__main__":
    run(main)
