"""Read and check the measured sites."""

from itertools import chain

from krigeflow.config.kriging import KrigingStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.kriging import site_columns
from krigeflow.studies.sites import load_sites
from krigeflow.support.streams import stream


def main(step: Step) -> None:
    study = step.settings(KrigingStudy)
    sites = load_sites(
        study.sites,
        study,
        **site_columns(study),
        unmeasured=step.params.unmeasured,
        summed=step.params.summed,
        rng=stream(step.params.seed, "sample") if study.sample else None,
    )
    if not step.params.whole:
        sites = sites.only([*sites.coordinates.names, *chain(*site_columns(study).values())])
    sites.save(step.output.sites)


if __name__ == "__main__":
    run(main)
