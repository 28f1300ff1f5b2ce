"""Count how often AIC or DIC picks each model."""

from krigeflow import io
from krigeflow.runner.step import Step, run
from krigeflow.simulation.performance import selection, with_factors


def main(step: Step) -> None:
    table = selection(io.read_result(step.input.replicates))
    io.write_csv(with_factors(table, step.params.levels), step.output.selection)


if __name__ == "__main__":
    run(main)
