"""Write each covariate's effect on the margins."""

import krigeflow
from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    level = step.settings(TotalsStudy).level
    io.write_csv(krigeflow.load(step.input.fit).effects(level=level), step.output.effects)


if __name__ == "__main__":
    run(main)
