"""Draw the leave-one-out cross-validation."""

from krigeflow import io, load
from krigeflow.config.kriging import KrigingStudy
from krigeflow.figures import kriging, style
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    study, validation = step.settings(KrigingStudy), io.read_result(step.input.validation)
    label = kriging.Labels(study.unit).modelled(load(step.input.fit))
    style.save(kriging.cross_validation(validation, label), step.output)


if __name__ == "__main__":
    run(main)
