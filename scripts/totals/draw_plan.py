"""Draw the next survey's expected error, and its plots."""

import pandas as pd

from krigeflow import io
from krigeflow.figures import style
from krigeflow.figures.totals import planning
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    precision, cells = pd.read_csv(step.input.precision), io.Dataset.load(step.input.chances)
    figures = {
        "precision": planning.precision(precision, step.params.cv),
        "plots": planning.chosen_plots(cells.table, cells.coordinates),
    }
    style.save_each(figures, step.output)


if __name__ == "__main__":
    run(main)
