"""Draw the chains."""

import pandas as pd

from krigeflow import load
from krigeflow.config.causal import CausalStudy
from krigeflow.figures import causal, style
from krigeflow.step import Step, run


def main(step: Step) -> None:
    study = step.settings(CausalStudy)
    fit = load(step.input.fits[study.shown(pd.read_csv(step.input.comparison))])
    style.save(causal.traces(fit), step.output)


if __name__ == "__main__":
    run(main)
