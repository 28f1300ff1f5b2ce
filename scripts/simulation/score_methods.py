"""Summarise the replicates."""

import pandas as pd

from krigeflow import io
from krigeflow.config.simulation import Simulation
from krigeflow.runner.step import Step, run
from krigeflow.simulation import latex, performance
from krigeflow.support.atomic import atomic_path


def main(step: Step) -> None:
    study, levels = step.settings(Simulation), step.params.levels
    batches = map(pd.read_parquet, step.input.batches)
    replicates = performance.gathered(batches, list(levels), step.params.methods, study.replicates)
    tables = {
        "summary": performance.summarise_totals(replicates, study.level),
        "differences": performance.differences(replicates, study.level),
        "recovery": performance.summarise_parameters(replicates),
        "replicates": replicates,
    }
    tables = {name: performance.with_factors(table, levels) for name, table in tables.items()}
    for name, table in tables.items():
        io.write_csv(table, step.output[name])
    loops = performance.loops(tables["summary"], step.params.factors, step.params.named)
    text = latex.table(tables["summary"], loops, relative=study.of == "totals")
    with atomic_path(step.output.latex) as path:
        path.write_text(text, encoding="ascii")


if __name__ == "__main__":
    run(main)
