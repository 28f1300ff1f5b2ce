"""Refit the graph without each fold, and predict it."""

import krigeflow
from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.runner.step import Step, run
from krigeflow.support.streams import stream


def main(step: Step) -> None:
    study, rng = step.settings(TotalsStudy), stream(step.params.seed, "totals", "validation")
    scores = krigeflow.load(step.input.fit).cross_validate(
        folds=study.folds, level=study.level, rng=rng
    )
    io.write_csv(scores, step.output.validation)


if __name__ == "__main__":
    run(main)
