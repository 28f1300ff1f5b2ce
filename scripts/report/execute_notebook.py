"""Run a notebook on the results that are there."""

from pathlib import Path

from krigeflow.reproduction.notebooks import execute
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    execute(Path(step.input.notebook), Path(step.output.notebook), finished=step.params.finished)


if __name__ == "__main__":
    run(main)
