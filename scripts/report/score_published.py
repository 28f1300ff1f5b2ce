"""Set each published number beside our own."""

from pathlib import Path

from krigeflow import io
from krigeflow.config.reproduction import Published
from krigeflow.report.scorecard import Run, scorecard
from krigeflow.step import Step, run


def main(step: Step) -> None:
    ours = Run(Path(step.output.scorecard).parent, step.params.settings, step.params.skipped)
    io.write_csv(scorecard(Published.load(step.input.published), ours), step.output.scorecard)


if __name__ == "__main__":
    run(main)
