"""Draw the mean of each zone with its interval."""

from krigeflow import io
from krigeflow.config.kriging import KrigingStudy
from krigeflow.figures import kriging, style
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    study, table = (
        step.settings(KrigingStudy),
        io.read_result(step.input.blocks),
    )
    style.save(kriging.blocks(table, style.with_unit(study.response, study.unit)), step.output)


if __name__ == "__main__":
    run(main)
