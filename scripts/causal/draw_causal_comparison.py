"""Draw the criteria of the causal models."""

import pandas as pd

from krigeflow.figures import causal, style
from krigeflow.step import Step, run


def main(step: Step) -> None:
    table = pd.read_csv(step.input.comparison, converters={"model": str})
    style.save(causal.comparison(table), step.output)


if __name__ == "__main__":
    run(main)
