"""Draw the scores against the normal."""

import pandas as pd

from krigeflow.figures import style
from krigeflow.figures.totals import model
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    figure = model.scores(pd.read_parquet(step.input.scores))
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
