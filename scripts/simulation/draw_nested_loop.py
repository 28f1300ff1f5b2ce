"""Draw all the scenarios in one figure."""

from krigeflow import io
from krigeflow.config.simulation import Simulation
from krigeflow.figures import style
from krigeflow.figures.simulation import chosen, nested_loop
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    study, summary = (
        step.settings(Simulation),
        chosen(io.read_result(step.input.summary), "nested_loop"),
    )
    figure = nested_loop(
        summary, step.params.factors, step.params.named, study.level, study.of, step.params.measures
    )
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
