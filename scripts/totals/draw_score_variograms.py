"""Draw the variograms with their fits."""

from krigeflow import io
from krigeflow.figures import style
from krigeflow.figures.totals import model
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    unit = io.Dataset.load(step.input.plots).coordinates.unit
    figure = model.variograms(
        io.read_result(step.input.binned), io.read_result(step.input.fits), unit
    )
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
