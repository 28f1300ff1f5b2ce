"""Draw each covariate's effect on the margins."""

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.figures import style
from krigeflow.figures.totals.effects import effects
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    table = io.read_result(step.input.effects)
    style.save(effects(table, unit=study.density_unit, level=study.level), step.output)


if __name__ == "__main__":
    run(main)
