"""Write the headline figures and the warnings."""

from krigeflow import io
from krigeflow.config.simulation import SimulationStudy
from krigeflow.runner.step import Step, run
from krigeflow.simulation.performance import doubts
from krigeflow.simulation.wording import describe


def main(step: Step) -> None:
    study = step.settings(SimulationStudy)
    summary = io.read_result(step.input.summary)
    sites = io.Dataset.load(step.input.sites)
    step.summarise(
        headline=describe(summary, study.level),
        warnings=[*sites.flags, *doubts(summary, study.level)],
        notes=sites.notes,
        checksums=sites.checksums,
    )


if __name__ == "__main__":
    run(main)
