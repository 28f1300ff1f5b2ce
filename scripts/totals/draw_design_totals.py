"""Draw the totals of a study without a model."""

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.figures import style
from krigeflow.figures.totals import direct
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    totals = io.read_result(step.input.totals)
    style.save(direct.estimates(totals, unit=study.units.total, level=study.level), step.output)


if __name__ == "__main__":
    run(main)
