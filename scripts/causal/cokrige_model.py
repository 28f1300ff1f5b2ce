"""Predict every variable at the targets under one causal model."""

from krigeflow import io, load
from krigeflow.config.causal import CausalStudy
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    study, targets = step.settings(CausalStudy), io.Dataset.load(step.input.targets).table
    predicted = load(step.input.fit).predict(
        targets, level=study.level, draws=study.prediction_draws
    )
    io.write_parquet(predicted, step.output.predicted)


if __name__ == "__main__":
    run(main)
