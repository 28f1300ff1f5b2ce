"""Give one of several responses its own rows of the study's tables."""

from dataclasses import replace

import pandas as pd

from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.totals_files import read_totals, write_totals


def main(step: Step) -> None:
    (name,), totals = step.settings(TotalsStudy).response, read_totals(step.input)
    cells, draws = pd.read_parquet(step.input.predicted), pd.read_parquet(step.input.draws)
    draws = draws.loc[:, (totals.zones["response"] == name).to_numpy()]
    draws = draws.rename(columns=lambda column: column.removeprefix(f"{name}: "))
    write_totals(replace(totals, cells=cells, draws=draws).of(name), step.output)


if __name__ == "__main__":
    run(main)
