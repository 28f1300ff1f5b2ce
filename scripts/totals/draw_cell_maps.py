"""Draw the maps of the predictions."""

import pandas as pd

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.figures import style
from krigeflow.figures.totals import results, series
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    cells, predicted = io.Dataset.load(step.input.cells), pd.read_parquet(step.input.predicted)
    study = step.settings(TotalsStudy)
    draw = series.maps_by_time if "time" in predicted else results.prediction_maps
    figure = draw(cells.table, predicted, cells.coordinates, study.density_unit)
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
