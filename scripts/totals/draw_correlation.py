"""Draw the correlation function."""

import pandas as pd

import krigeflow
from krigeflow.figures import style
from krigeflow.figures.totals import model
from krigeflow.step import Step, run


def main(step: Step) -> None:
    figure = model.correlation(krigeflow.load(step.input.fit), pd.read_csv(step.input.fits))
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
