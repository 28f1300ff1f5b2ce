"""Draw the draws of the total, or the totals over time."""

from collections.abc import Callable
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.figures import style
from krigeflow.figures.totals import results, series
from krigeflow.runner.step import Step, run


@style.as_configured
def main(step: Step) -> None:
    study = step.settings(TotalsStudy)
    estimates = io.read_result(step.input.estimates)
    draw: Callable[..., Figure] = series.series
    if "time" not in estimates:
        draw = partial(results.total, pd.read_parquet(step.input.draws).iloc[:, 0])
    figure = draw(estimates, response=study.response[0], unit=study.units.total, level=study.level)
    style.save(figure, step.output)


if __name__ == "__main__":
    run(main)
