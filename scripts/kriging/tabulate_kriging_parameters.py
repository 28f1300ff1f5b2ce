"""Give each estimate its standard error and its interval."""

from krigeflow import io, load
from krigeflow.config.kriging import KrigingStudy
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    study, fit = step.settings(KrigingStudy), load(step.input.fit)
    table = fit.parameters(level=study.level, profile=study.profiles(fit))
    io.write_csv(table, step.output.parameters)


if __name__ == "__main__":
    run(main)
