"""Draw the criteria of the causal models."""

from krigeflow import io
from krigeflow.figures import causal, style
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    table = io.read_result(step.input.comparison)
    style.save(causal.comparison(table), step.output)


if __name__ == "__main__":
    run(main)
