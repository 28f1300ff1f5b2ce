"""Draw the profile likelihood with its confidence region."""

from krigeflow import io, load
from krigeflow.config.kriging import KrigingStudy
from krigeflow.figures import kriging, style
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    study, fit = step.settings(KrigingStudy), load(step.input.fit)
    surface, labels = io.read_result(step.input.surface), kriging.Labels(degrees=study.degrees)
    figure = kriging.profile_surface(
        fit, surface, labels, level=study.level, exact=study.profiles_surface(fit)
    )
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
