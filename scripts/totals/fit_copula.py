"""Maximise the copula likelihood."""

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.support.streams import stream


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    plots = io.Dataset.load(step.input.plots)
    margins = study.margin_model().restore(plots.table, io.read_json(step.input.margins))
    model = study.model(plots.coordinates)
    rng = stream(step.params.seed, "totals", "jitter")
    fit = model.fit(plots.table[model.columns], rng=rng, margins=margins)
    fit.save(step.output.fit)


if __name__ == "__main__":
    run(main)
