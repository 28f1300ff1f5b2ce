"""Predict every variable at the targets under one causal model."""

from krigeflow import io
from krigeflow.config.causal import CausalStudy
from krigeflow.runner.step import Step, run
from krigeflow.studies.causal import load_fit


def main(step: Step) -> None:
    study, targets = step.settings(CausalStudy), io.Dataset.load(step.input.targets).table
    predicted = load_fit(study, step.input.fit).predict(
        targets, level=study.level, draws=study.prediction_draws, variables=step.params.variables
    )
    io.write_parquet(predicted, step.output.predicted)


if __name__ == "__main__":
    run(main)
