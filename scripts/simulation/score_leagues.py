"""Set the populations of all the leagues side by side."""

import pandas as pd

from krigeflow import io
from krigeflow.runner.step import Step, run
from krigeflow.simulation.league import by_population, standings


def main(step: Step) -> None:
    summaries = (
        io.read_result(path).astype({"scenario": str}).assign(study=study, league=league)
        for path, (study, league) in zip(
            step.input.summaries, step.params.leagues.items(), strict=True
        )
    )
    populations = by_population(pd.concat(summaries, ignore_index=True))
    io.write_csv(populations, step.output.populations)
    io.write_csv(standings(populations), step.output.standings)


if __name__ == "__main__":
    run(main)
