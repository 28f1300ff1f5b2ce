"""Read and check the cells."""

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.step import Step, run
from krigeflow.studies.targets import load_targets


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    assert study.cells is not None
    plots = io.Dataset.load(step.input.plots)
    cells = load_targets(
        study.cells, study, sites=plots, covariates=study.covariates, labels=study.labels
    )
    cells.save(step.output.cells)


if __name__ == "__main__":
    run(main)
