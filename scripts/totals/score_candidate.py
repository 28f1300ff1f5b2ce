"""Refit a candidate without each fold, and predict it."""

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.totals import model_of
from krigeflow.support.streams import stream
from krigeflow.totals.checks.candidates import held_out


def main(step: Step) -> None:
    study, plots = step.settings(TotalsStudy), io.Dataset.load(step.input.plots)
    model = model_of(study, plots)
    # The stream of the study's own cross-validation, and so its folds.
    rng = stream(step.params.seed, "totals", "validation", "random")
    scores = held_out(model, plots.table.dropna(subset=model.response), study.folds, rng)
    io.write_parquet(scores, step.output.held_out)


if __name__ == "__main__":
    run(main)
