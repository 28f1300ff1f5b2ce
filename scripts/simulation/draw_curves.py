"""Draw the measures along a factor."""

from krigeflow import io
from krigeflow.config.simulation import Simulation
from krigeflow.figures import style
from krigeflow.figures.estimands import curves
from krigeflow.figures.simulation import chosen
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    study, summary = step.settings(Simulation), chosen(io.read_result(step.input.summary), "curves")
    figure = curves(
        summary, step.params.factors, step.params.named, study.level, study.of, step.params.measures
    )
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
