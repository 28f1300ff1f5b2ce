"""Read and check the plots."""

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.step import Step, run


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    options = study.plot_options(step.params.seed)
    plots = io.load_sites(study.plots, study, unmeasured=step.params.unmeasured, **options)
    plots.save(step.output.plots)


if __name__ == "__main__":
    run(main)
