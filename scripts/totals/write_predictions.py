"""Write each cell with its prediction."""

import pandas as pd

from krigeflow import io
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    cells = io.Dataset.load(step.input.cells).table
    predicted = pd.read_parquet(step.input.predicted)
    io.write_csv(io.join_predictions(cells, predicted), step.output.predictions)


if __name__ == "__main__":
    run(main)
