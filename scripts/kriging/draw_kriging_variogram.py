"""Draw the residuals' variogram with the fitted model."""

from krigeflow import io, load
from krigeflow.config.kriging import KrigingStudy
from krigeflow.figures import kriging, style
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    bins, models = io.read_result(step.input.variogram), io.read_result(step.input.models)
    study = step.settings(KrigingStudy)
    labels = kriging.Labels(study.unit, study.degrees)
    style.save(kriging.variogram(load(step.input.fit), bins, models, labels), step.output)


if __name__ == "__main__":
    run(main)
