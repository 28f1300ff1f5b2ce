"""Put all causal models' predictions beside the targets' columns."""

import pandas as pd

from krigeflow import io
from krigeflow.config.causal import CausalStudy
from krigeflow.gaussian.comparison import by_model
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    study, targets = step.settings(CausalStudy), io.Dataset.load(step.input.targets).table
    predicted = by_model(
        dict(zip(study.model_names, map(pd.read_parquet, step.input.predicted), strict=True))
    )
    repeated = pd.concat([targets] * (len(predicted) // len(targets)), ignore_index=True)
    io.write_csv(io.join_predictions(repeated, predicted), step.output.predictions)


if __name__ == "__main__":
    run(main)
