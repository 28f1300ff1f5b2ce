"""Read and check the plots."""

from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.totals import load_plots


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    plots = load_plots(study, step.params.seed, unmeasured=step.params.unmeasured)
    plots.save(step.output.plots)


if __name__ == "__main__":
    run(main)
