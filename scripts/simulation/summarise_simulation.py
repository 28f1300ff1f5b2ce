"""Write the headline figures and the warnings."""

import pandas as pd

from krigeflow.config.simulation import SimulationStudy
from krigeflow.simulation.performance import describe, doubts
from krigeflow.step import Step, run


def main(step: Step) -> None:
    study = step.settings(SimulationStudy)
    summary = pd.read_csv(step.input.summary, converters={"scenario": str})
    population = study.load_population(step.params.seed)
    step.summarise(
        headline=describe(summary, study.level),
        warnings=[*(population.flags if population else ()), *doubts(summary, study.level)],
        notes=population.notes if population else (),
        checksums=population.checksums if population else None,
    )


if __name__ == "__main__":
    run(main)
