"""Read and check the sites of a causal study, or simulate them."""

from krigeflow.config.causal import CausalStudy
from krigeflow.step import Step, run


def main(step: Step) -> None:
    study = step.settings(CausalStudy)
    sites, _ = study.load(None, seed=step.params.seed, unmeasured=step.params.unmeasured)
    sites.save(step.output.sites)


if __name__ == "__main__":
    run(main)
