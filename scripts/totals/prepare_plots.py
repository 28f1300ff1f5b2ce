"""Read and check the plots."""

from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.totals import load_plots


def main(step: Step) -> None:
    plots = load_plots(step.settings(TotalsStudy), step.params.seed, step.params.asked)
    plots.save(step.output.plots)


if __name__ == "__main__":
    run(main)
