"""Join the responses' fits into one, and fit any graph."""

import krigeflow
from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.totals import model_of
from krigeflow.totals.copula import CopulaFit


def main(step: Step) -> None:
    plots = io.Dataset.load(step.input.plots)
    alone = {
        name: own for path in step.input.fits for name, own in krigeflow.load(path).fits.items()
    }
    CopulaFit(model_of(step.settings(TotalsStudy), plots), plots.table, alone).save(step.output.fit)


if __name__ == "__main__":
    run(main)
