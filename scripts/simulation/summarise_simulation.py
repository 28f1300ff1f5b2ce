"""Write the headline figures and the warnings."""

from krigeflow import io
from krigeflow.config.simulation import Simulation
from krigeflow.report import simulation_wording as wording
from krigeflow.runner.step import Step, run
from krigeflow.simulation.performance import doubts


def main(step: Step) -> None:
    study = step.settings(Simulation)
    summary = io.read_result(step.input.summary)
    sites = io.Dataset.load(step.input.sites)
    headline = wording.headline(
        summary, io.read_result(step.input.recovery), study.level, study.of, step.params.own
    )
    for path in step.input.selection:
        headline = [*wording.describe_selection(io.read_result(path)), *headline]
    step.summarise(
        headline=headline,
        warnings=[*sites.flags, *doubts(summary, study.level)],
        notes=sites.notes,
        checksums=sites.checksums,
    )


if __name__ == "__main__":
    run(main)
