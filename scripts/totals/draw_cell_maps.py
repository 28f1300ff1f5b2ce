"""Draw the maps of the predictions."""

import pandas as pd

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.figures import style
from krigeflow.figures.totals import results
from krigeflow.step import Step, run


def main(step: Step) -> None:
    cells, predicted = io.Dataset.load(step.input.cells), pd.read_parquet(step.input.predicted)
    unit = step.settings(TotalsStudy).units.amount
    figure = results.prediction_maps(cells.table, predicted, cells.coordinates, unit)
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
