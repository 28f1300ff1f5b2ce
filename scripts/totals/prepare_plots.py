"""Read and check the plots."""

from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.sites import load_sites
from krigeflow.studies.totals import plot_options


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    options = plot_options(study, step.params.seed)
    plots = load_sites(study.plots, study, unmeasured=step.params.unmeasured, **options)
    plots.save(step.output.plots)


if __name__ == "__main__":
    run(main)
