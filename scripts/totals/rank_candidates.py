"""Rank the candidates and the study's own model."""

import pandas as pd

from krigeflow import io
from krigeflow.runner.step import Step, run
from krigeflow.totals.checks.candidates import OWN, ranked


def main(step: Step) -> None:
    paths = {OWN: step.input.own} | dict(zip(step.params.names, step.input.candidates, strict=True))
    table = ranked({name: pd.read_parquet(path) for name, path in paths.items()})
    io.write_csv(table, step.output.candidates)


if __name__ == "__main__":
    run(main)
