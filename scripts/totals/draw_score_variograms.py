"""Draw the variograms with their fits."""

import pandas as pd

from krigeflow import io
from krigeflow.figures import style
from krigeflow.figures.totals import model
from krigeflow.step import Step, run


def main(step: Step) -> None:
    unit = io.Dataset.load(step.input.plots).coordinates.unit
    figure = model.variograms(pd.read_csv(step.input.binned), pd.read_csv(step.input.fits), unit)
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
