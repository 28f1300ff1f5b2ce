"""Draw the correlation function."""

import krigeflow
from krigeflow import io
from krigeflow.figures import style
from krigeflow.figures.totals import model
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    figure = model.correlation(krigeflow.load(step.input.fit), io.read_result(step.input.fits))
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
