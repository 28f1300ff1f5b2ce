"""Write a causal study's predictions for a GIS."""

import pandas as pd

from krigeflow import io
from krigeflow.config.causal import CausalStudy
from krigeflow.runner.step import Step, run


def main(step: Step) -> None:
    study = step.settings(CausalStudy)
    layers = {}
    for model, path in zip(study.model_names, step.input.predicted, strict=True):
        for variable, part in pd.read_parquet(path).groupby("variable", sort=False):
            for column in ("mean", "se", "flags"):
                layers[f"{model}_{variable}_{column}"] = part[column].array
            if "time" in part:
                layers["time"] = part["time"].array
    io.write_map(io.Dataset.load(step.input.targets), pd.DataFrame(layers), step.output.map)


if __name__ == "__main__":
    run(main)
