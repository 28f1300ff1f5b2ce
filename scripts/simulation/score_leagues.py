"""Set the populations of all the leagues side by side."""

import pandas as pd

from krigeflow import io
from krigeflow.reproduction.league import by_population, standings
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    summaries = (
        io.read_result(path).assign(**study)
        for path, study in zip(step.input.summaries, step.params.studies, strict=True)
    )
    populations = by_population(pd.concat(summaries, ignore_index=True), step.params.factors)
    io.write_csv(populations, step.output.populations)
    io.write_csv(standings(populations), step.output.standings)


if __name__ == "__main__":
    run(main)
