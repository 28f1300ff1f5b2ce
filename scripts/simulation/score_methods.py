"""Summarise the replicates."""

import pandas as pd

from krigeflow import io
from krigeflow.config.simulation import SimulationStudy
from krigeflow.runner.step import Step, run
from krigeflow.simulation.performance import summarise_parameters, summarise_totals


def main(step: Step) -> None:
    replicates = pd.concat(map(pd.read_parquet, step.input.batches), ignore_index=True)
    study = step.settings(SimulationStudy)
    replicates = replicates[replicates["replicate"] <= study.replicates]
    io.write_csv(summarise_totals(replicates, study.level), step.output.summary)
    io.write_csv(summarise_parameters(replicates), step.output.recovery)
    io.write_csv(replicates, step.output.replicates)


if __name__ == "__main__":
    run(main)
