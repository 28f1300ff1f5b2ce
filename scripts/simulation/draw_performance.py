"""Draw the methods side by side."""

from krigeflow import io
from krigeflow.config.simulation import SimulationStudy
from krigeflow.figures import style
from krigeflow.figures.simulation import performance
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    replicates, summary = (
        io.read_result(path) for path in (step.input.replicates, step.input.summary)
    )
    figure = performance(
        replicates[replicates["scenario"] == step.wildcards.scenario],
        summary[summary["scenario"] == step.wildcards.scenario],
        step.settings(SimulationStudy).level,
    )
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
