"""Read and check the sites of a causal study, or simulate them."""

from krigeflow.config.causal import CausalStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.causal import sites_of


def main(step: Step) -> None:
    study = step.settings(CausalStudy)
    sites = sites_of(study, seed=step.params.seed, unmeasured=step.params.unmeasured)
    if not step.params.whole:
        used = [*study.measured, *study.covariates, *filter(None, [study.station])]
        sites = sites.only([*sites.coordinates.names, *used])
    sites.save(step.output.sites)


if __name__ == "__main__":
    run(main)
