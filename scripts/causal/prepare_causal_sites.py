"""Read and check the sites of a causal study, or simulate them."""

from krigeflow.config.causal import CausalStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.causal import sites_of


def main(step: Step) -> None:
    study, params = step.settings(CausalStudy), step.params
    sites = sites_of(
        study, seed=params.seed, unmeasured=params.unmeasured, all_used=params.all_used
    )
    if not params.whole:
        used = [*study.measured, *study.covariates, *filter(None, [study.station])]
        sites = sites.only([*sites.coordinates.names, *used])
    sites.save(step.output.sites)


if __name__ == "__main__":
    run(main)
