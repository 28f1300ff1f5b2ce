"""Draw the graph of the responses."""

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.figures import joint, style
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    amplitudes = io.read_result(step.input.amplitudes)
    style.save(joint.graph(amplitudes, step.settings(TotalsStudy).level), step.output)


if __name__ == "__main__":
    run(main)
