"""Read and check the cells."""

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.totals import load_cells


def main(step: Step) -> None:
    plots = io.Dataset.load(step.input.plots)
    cells = load_cells(step.settings(TotalsStudy), plots, placed=step.params.placed)
    cells.save(step.output.cells)


if __name__ == "__main__":
    run(main)
