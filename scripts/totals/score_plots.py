"""Transform the amounts to normal scores."""

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.support.streams import stream
from krigeflow.totals.checks.exploration import normal_scores


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    plots = io.Dataset.load(step.input.plots)
    margins = study.margin_model().restore(plots.table, io.read_json(step.input.margins))
    rng = stream(step.params.seed, "totals", "jitter")
    io.write_parquet(
        normal_scores(study.margin_model(), plots.table, margins, rng), step.output.scores
    )


if __name__ == "__main__":
    run(main)
