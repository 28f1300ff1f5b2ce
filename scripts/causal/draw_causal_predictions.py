"""Draw the cokriged fields."""

import pandas as pd

from krigeflow import io
from krigeflow.config.causal import CausalStudy
from krigeflow.figures import causal, style
from krigeflow.runner.step import Step, run
from krigeflow.studies.causal import load_fit


@style.as_configured
def main(step: Step) -> None:
    study, targets = step.settings(CausalStudy), io.Dataset.load(step.input.targets).table
    labels = causal.Labels(study.labels, study.degrees)
    shown = study.shown(io.read_result(step.input.comparison))
    order = sorted(range(len(study.models)), key=lambda k: k != shown)
    predicted = {study.model_names[k]: pd.read_parquet(step.input.predicted[k]) for k in order}
    fit = load_fit(study, step.input.fits[shown])
    style.save(causal.predictions(predicted, targets, fit, labels, study.landmarks), step.output)


if __name__ == "__main__":
    run(main)
