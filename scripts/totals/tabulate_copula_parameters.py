"""Write the copula's parameters with their intervals."""

import krigeflow
from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    table = krigeflow.load(step.input.fit).parameters(level=step.settings(TotalsStudy).level)
    io.write_csv(table, step.output.parameters)


if __name__ == "__main__":
    run(main)
