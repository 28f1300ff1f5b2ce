"""Draw the map of the data."""

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.figures import style
from krigeflow.figures.totals import model
from krigeflow.runner.step import Step, run
from krigeflow.survey import presence


@style.as_configured
def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    plots = io.Dataset.load(step.input.plots)
    measured = plots.table.dropna(subset=study.response)
    measured = measured[~presence.marked(measured, study.presence_only)]
    figure = model.data_map(measured, plots.coordinates, study.response[0], study.units.amount)
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
