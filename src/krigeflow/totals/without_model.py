"""Totals from the design alone, for a response that is too rare to model."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from krigeflow.field.times import Times
from krigeflow.problems import Flag, flag_codes
from krigeflow.support import prose
from krigeflow.survey import estimators
from krigeflow.survey.design import samplings
from krigeflow.survey.periods import periods
from krigeflow.survey.scores import Interval
from krigeflow.survey.zones import Region
from krigeflow.totals.fitting.settings import Settings
from krigeflow.totals.margins.sample import TooFewPositivesError, amounts, efforts


def too_rare(model: Settings, plots: pd.DataFrame) -> Flag | None:
    """Why the response can have no model, if it cannot."""
    try:
        model.margin_model.sample(plots)
    except TooFewPositivesError as error:
        message = (
            f"{error.finding} So it has no model, no map and no zones. Its estimate is the plots' "
            "own, and the interval of so rare a response is only a rough guide."
        )
        return Flag("too_rare", message)
    return None


def design_totals(
    model: Settings, plots: pd.DataFrame, region: Region, *, level: float, flag: Flag
) -> pd.DataFrame:
    """The whole region's rows of a table of totals. A time that the plots miss has no numbers."""
    y, effort = amounts(plots, model.response), efforts(plots, model.effort)
    rows = periods(region, Times(plots, model.time) if model.time else None, plots)

    def totals() -> Iterator[dict[str, object]]:
        found = samplings(model.design or {}, plots, region, rows)
        for own, sampling, known in zip(rows, found, region.known[region.wholes], strict=True):
            total = Interval(np.nan, np.nan, np.nan)
            if sampling and not sampling.misses_a_stratum:
                total = estimators.mean_total(sampling, y[own], effort[own], level=level)
            # Plots that are all zero give no standard error, and so no upper end.
            upper, se = (total.upper, total.se) if y[own].any() else (np.nan, np.nan)
            yield {
                "estimate": total.estimate,
                "mean": total.estimate,
                "se": se,
                "lower": np.maximum(total.lower, known),
                "upper": upper,
                "flags": flag_codes([flag, *(sampling.flags if sampling else ())]),
            }

    return region.keys.iloc[region.wholes].reset_index(drop=True).join(pd.DataFrame(totals()))


def describe(model: Settings, plots: pd.DataFrame, totals: pd.DataFrame | None, unit: str) -> str:
    """The answer in a sentence: the latest total, or without cells the mean of a plot."""
    if totals is None:
        mean = amounts(plots, model.response).sum() / efforts(plots, model.effort).sum()
        return f"The plots' own mean of {model.response} is {prose.number(mean)}."
    last = totals.iloc[-1]
    stated = f"{prose.number(last['estimate'])} {unit}".strip()
    if np.isfinite(last["upper"]):
        stated = prose.interval(last["estimate"], last["lower"], last["upper"], unit=unit)
    when = f" in {last['time']}" if "time" in last else ""
    return f"Total of {model.response}{when}, from the plots alone: {stated}."
