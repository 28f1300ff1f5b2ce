"""Refit without each fold, and predict it."""

import krigeflow
from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.support.streams import stream
from krigeflow.totals.validation import cross_validate


def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    scheme = step.wildcards.scheme
    held_out = cross_validate(
        krigeflow.load(step.input.fit),
        scheme=scheme,
        folds=study.folds,
        rng=stream(step.params.seed, "totals", "validation", scheme),
    )
    io.write_parquet(held_out, step.output.held_out)


if __name__ == "__main__":
    run(main)
