"""Summarise the replicates."""

import pandas as pd

from krigeflow import io
from krigeflow.config.simulation import Simulation
from krigeflow.runner.step import Step, run
from krigeflow.simulation import performance


def main(step: Step) -> None:
    study, levels = step.settings(Simulation), step.params.levels
    batches, measures = map(pd.read_parquet, step.input.batches), step.params.measures
    replicates = performance.gathered(batches, list(levels), step.params.methods, study.replicates)
    tables = {
        "summary": performance.summarise_totals(replicates, study.level, measures),
        "differences": performance.differences(replicates, study.level, measures),
        "recovery": performance.summarise_parameters(replicates),
        "replicates": replicates,
    }
    for name, table in tables.items():
        io.write_csv(performance.with_factors(table, levels), step.output[name])


if __name__ == "__main__":
    run(main)
