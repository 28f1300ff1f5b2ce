"""Draw the interaction functions."""

import pandas as pd

from krigeflow import load
from krigeflow.config.causal import CausalStudy
from krigeflow.figures import causal, style
from krigeflow.step import Step, run


def main(step: Step) -> None:
    study = step.settings(CausalStudy)
    labels = causal.Labels(study.labels, study.degrees)
    shown = study.shown(pd.read_csv(step.input.comparison), spreading=True)
    curves = pd.read_csv(
        step.input.curves, converters=dict.fromkeys(["model", "cause", "effect"], str)
    )
    curves = curves[curves["model"] == study.model_names[shown]]
    style.save(
        causal.interaction(curves, load(step.input.fits[shown]), labels, study.landmarks),
        step.output,
    )


if __name__ == "__main__":
    run(main)
