"""Write the joint fit's parameters with their intervals."""

import krigeflow
from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    fit, level = krigeflow.load(step.input.fit), step.settings(TotalsStudy).level
    io.write_csv(fit.parameters(level=level), step.output.parameters)
    io.write_csv(fit.amplitudes(level=level), step.output.amplitudes)


if __name__ == "__main__":
    run(main)
