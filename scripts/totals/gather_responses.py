"""Gather the totals of a study with several responses."""

import pandas as pd

from krigeflow import io
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    tables = [io.read_result(path) for path in step.input.totals]
    named = zip(tables, step.params.responses, strict=True)
    io.write_csv(
        pd.concat(table.assign(response=name) for table, name in named), step.output.totals
    )


if __name__ == "__main__":
    run(main)
