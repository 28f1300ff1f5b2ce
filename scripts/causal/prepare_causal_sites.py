"""Read and check the sites of a causal study, or simulate them."""

from krigeflow.config.causal import CausalStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.causal import data_of


def main(step: Step) -> None:
    study = step.settings(CausalStudy)
    sites, _ = data_of(study, None, seed=step.params.seed, unmeasured=step.params.unmeasured)
    sites.save(step.output.sites)


if __name__ == "__main__":
    run(main)
