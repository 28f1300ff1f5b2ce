"""Write the predictions for a GIS."""

import pandas as pd

from krigeflow import io
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    cells = io.Dataset.load(step.input.cells)
    io.write_map(cells, pd.read_parquet(step.input.predicted), step.output.map)


if __name__ == "__main__":
    run(main)
