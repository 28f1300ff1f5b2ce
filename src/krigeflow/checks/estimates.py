"""The total beside other estimates of it."""

import numpy as np
import pandas as pd

from krigeflow import prose
from krigeflow.arrays import Array
from krigeflow.checks.rivals import Rivals
from krigeflow.copula import CopulaFit
from krigeflow.margins.sample import amounts, efforts
from krigeflow.problems import InputError
from krigeflow.scores import Interval
from krigeflow.zones import Region

_NOTES = {
    "bootstrap": "the estimate to use",
    "naive": "back-transform of the kriged scores: the method that does not work",
    "sample_mean": "sound only if the plots are a simple random sample of the region",
    "stratified": "the design's own estimate",
    "regression": "the design's estimate, corrected by a linear regression on the formulas' terms",
    "block_kriging": "Gaussian block kriging of the raw amounts",
    "truth": "from the cells' measured amounts",
}
_NONE = Interval(np.nan, np.nan, np.nan)


def compare_estimates(
    fit: CopulaFit, region: Region, ours: Interval, *, level: float, truth_is_known: bool
) -> pd.DataFrame:
    """The whole region's total by each ``method`` that applies."""

    def total(values: Array) -> Interval:
        return Interval(float(region.add_up(values[:, None])[0, 0]), np.nan, np.nan)

    model, cells, notes = fit.model, region.cells, dict(_NOTES)
    estimates = {"bootstrap": ours, "naive": total(fit.naive_amounts(cells))}
    rivals = Rivals(model, fit.plots, region, level)
    for name, applies in {
        "sample_mean": True,
        "stratified": model.design,
        "regression": model.covariates,
        "block_kriging": model.kernel,
    }.items():
        try:
            estimates |= {name: getattr(rivals, name)().total} if applies else {}
        except InputError as error:
            estimates[name], notes[name] = _NONE, f"cannot be had: {error}"
    if truth_is_known:
        estimates["truth"] = total(amounts(cells, model.response) / efforts(cells, model.effort))
    return pd.DataFrame(
        {"method": name, **vars(value), "note": notes[name]} for name, value in estimates.items()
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
