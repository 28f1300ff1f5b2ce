"""The total beside other estimates of it."""

import numpy as np
import pandas as pd

from krigeflow import prose
from krigeflow.arrays import Array
from krigeflow.copula import CopulaFit
from krigeflow.margins.sample import amounts, efforts
from krigeflow.scores import Interval, sample_mean_total
from krigeflow.zones import Region

_NOTES = {
    "bootstrap": "the estimate to use",
    "naive": "back-transform of the kriged scores: the method that does not work",
    "sample_mean": "sound only if the plots are a random sample of the region",
    "truth": "from the cells' measured amounts",
}


def compare_estimates(
    fit: CopulaFit,
    cells: pd.DataFrame,
    region: Region,
    draws: Array,
    *,
    level: float,
    truth_is_known: bool,
) -> pd.DataFrame:
    """The whole region's total by each ``method``. ``draws`` are the bootstrap's."""

    def total(values: Array) -> Interval:
        return Interval(float(region.add_up(values[:, None])[0, 0]), np.nan, np.nan)

    estimates = {
        "bootstrap": Interval.of_draws(draws, level),
        "naive": total(fit.naive_amounts(cells)),
        "sample_mean": _sample_mean(fit, region, level),
    }
    if truth_is_known:
        model = fit.model
        estimates["truth"] = total(amounts(cells, model.response) / efforts(cells, model.effort))
    return pd.DataFrame(
        {"method": name, **vars(value), "note": _NOTES[name]} for name, value in estimates.items()
    )


def _sample_mean(fit: CopulaFit, region: Region, level: float) -> Interval:
    """The ratio estimator, which is the sample mean where all efforts are equal."""
    sample = fit.margins.margins.sample
    ratio, effort = sample.mean_density, sample.terms.effort
    linearised = ratio + (sample.y - ratio * effort) / effort.mean()
    of_cells = float(region.weights[[0]].sum())
    share = region.counted_weight / (region.counted_weight + of_cells)
    return sample_mean_total(
        linearised, of_cells + region.counted_weight, level=level, sampled_share=share
    )


def describe_total(estimates: pd.DataFrame, response: str, unit: str, level: float) -> list[str]:
    """The answer in a sentence, and in another the truth if it is known."""
    rows = estimates.set_index("method")
    estimate, lower, upper = rows.loc["bootstrap", ["estimate", "lower", "upper"]]
    total = prose.interval(estimate, lower, upper, unit=unit)
    sentences = [f"Total of {response}: {total}, with a {100 * level:g}% interval."]
    if "truth" in rows.index:
        truth = rows.loc["truth", "estimate"]
        where = "inside" if lower <= truth <= upper else "outside"
        sentences.append(f"The true total is {prose.number(truth)}, {where} the interval.")
    return sentences
