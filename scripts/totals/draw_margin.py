"""Draw the histogram and the distribution functions."""

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.figures import style
from krigeflow.figures.totals import model
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    plots = io.Dataset.load(step.input.plots)
    margins = study.margin_model().restore(plots.table, io.read_json(step.input.margins))
    figure = model.margin(margins, study.response[0], study.units.amount)
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
