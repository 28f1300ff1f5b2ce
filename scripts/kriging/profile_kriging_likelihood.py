"""Profile the likelihood over the range and the nugget ratio."""

from krigeflow import io, load
from krigeflow.config.kriging import KrigingStudy
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    study, fit = step.settings(KrigingStudy), load(step.input.fit)
    io.write_csv(
        fit.profile_surface(level=study.level, exact=study.profiles(fit)), step.output.surface
    )


if __name__ == "__main__":
    run(main)
