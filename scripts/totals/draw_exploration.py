"""Draw the margin, the normal scores and their variograms."""

import pandas as pd

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.figures import style
from krigeflow.figures.totals import model
from krigeflow.runner.step import Step, run
from krigeflow.studies.totals import margins_of


@style.as_configured
def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    plots = io.Dataset.load(step.input.plots)
    of_margins, measured = margins_of(study, plots)
    margins = of_margins.restore(measured, io.read_json(step.input.margins))
    binned, fits = io.read_result(step.input.binned), io.read_result(step.input.fits)
    figures = {
        "margin": model.margin(margins, study.response[0], study.units.amount),
        "scores": model.scores(pd.read_parquet(step.input.scores)),
        "variograms": model.variograms(binned, fits, plots.coordinates.unit),
    }
    style.save_each(figures, step.output)


if __name__ == "__main__":
    run(main)
