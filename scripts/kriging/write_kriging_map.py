"""Write the predictions for a GIS."""

import pandas as pd

from krigeflow import io
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    targets = io.Dataset.load(step.input.targets)
    io.write_map(targets, pd.read_parquet(step.input.predicted), step.output.map)


if __name__ == "__main__":
    run(main)
