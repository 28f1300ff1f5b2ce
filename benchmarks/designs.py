"""Whether the intervals hold under the designs that agencies have.

Each case draws its samples anew from one fixed population. The real error is the standard deviation
of the estimates' errors, and the stated one is the root of their mean variance.
Run: python benchmarks/designs.py [--model] [--replicates 200] [--seed 2] [case ...]
"""

import argparse
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, special, stats

from krigeflow import CopulaModel, design_totals

Survey = tuple[pd.DataFrame, pd.DataFrame, dict[str, Any], float]
"""The plots, the cells, the settings and the truth."""

SIDE = 60


def landscape(rng: np.random.Generator) -> pd.DataFrame:
    """Patchy gamma amounts, of which four in ten are zero, and a covariate that tells of them."""
    smooth = ndimage.gaussian_filter(rng.standard_normal((2, SIDE, SIDE)), (0, 3, 3), mode="wrap")
    wet, patch = (each.ravel() / each.std() for each in smooth)
    score = stats.zscore(0.6 * wet + 0.5 * patch + 0.6 * rng.standard_normal(SIDE**2))
    x, y = np.indices((SIDE, SIDE)).reshape(2, -1) * 1.0
    amount = stats.gamma.ppf(np.clip((special.ndtr(score) - 0.4) / 0.6, 0, 1), 2, scale=10)
    return pd.DataFrame({"x": x, "y": y, "wet": wet, "v": amount})


def clusters(units: pd.DataFrame, rng: np.random.Generator) -> Iterator[Survey]:
    """20 transects of 10 plots."""
    units = units.assign(transect=units.index // 10)
    while True:
        chosen = rng.choice(len(units) // 10, 20, replace=False)
        yield (
            units[units["transect"].isin(chosen)],
            units[["x", "y", "wet"]],
            {"groups": "transect"},
            units["v"].sum(),
        )


def permanent(units: pd.DataFrame, rng: np.random.Generator) -> Iterator[Survey]:
    """The change on 150 plots, of which 120 are measured again and 30 replaced."""
    growth = 1.08 * rng.lognormal(0, 0.15, len(units)) * (rng.random(len(units)) > 0.02)
    later = units.assign(v=units["v"] * growth, year=2)
    while True:
        rows = rng.choice(len(units), 180, replace=False)
        plots = pd.concat([units.iloc[rows[:150]].assign(year=1), later.iloc[rows[30:]]])
        yield plots, units[["x", "y", "wet"]], {"time": "year"}, later["v"].sum() - units["v"].sum()


def planned(units: pd.DataFrame, rng: np.random.Generator) -> Iterator[Survey]:
    """150 plots from a plan, which follows a random survey of as many."""
    cells, model = units[["x", "y", "wet"]], CopulaModel(response="v", zero="wet", positive="wet")
    planner = model.fit(units.sample(150, random_state=rng)).planner(cells, rng=rng)
    while True:
        plots = planner.choose(150)
        yield plots.assign(v=units["v"]), cells, {}, units["v"].sum()


def spread(units: pd.DataFrame, rng: np.random.Generator) -> Iterator[Survey]:
    """One random plot in each of 144 squares."""
    squares = units.groupby([units["x"] // 5, units["y"] // 5])
    while True:
        yield (
            squares.sample(random_state=rng),
            units[["x", "y", "wet"]],
            {"design": {"spread": True}},
            units["v"].sum(),
        )


def thin_stratum(units: pd.DataFrame, rng: np.random.Generator) -> Iterator[Survey]:
    """Three plots on three quarters of the area, and 40 in each of two other strata. No zeros."""
    stratum = np.digitize(units.index / len(units), [0.75, 0.875])
    units = units.assign(stratum=stratum, v=rng.gamma(4, size=len(units)))
    while True:
        own = (units[stratum == k].sample(n, random_state=rng) for k, n in enumerate((3, 40, 40)))
        yield (
            pd.concat(own),
            units.drop(columns="v"),
            {"design": {"strata": "stratum"}},
            units["v"].sum(),
        )


def presence(units: pd.DataFrame, rng: np.random.Generator) -> Iterator[Survey]:
    """300 plots, of which 200 saw only presence."""
    while True:
        plots = units.sample(300, random_state=rng).assign(camera=np.arange(300) < 200)
        plots["v"] = plots["v"].mask(plots["camera"], np.sign(plots["v"]))
        yield plots, units[["x", "y", "wet"]], {"presence_only": "camera"}, units["v"].sum()


def detection(units: pd.DataFrame, rng: np.random.Generator) -> Iterator[Survey]:
    """150 plots see 60%. An unbiased estimate of that has a cv of 0.2."""
    variance = np.log1p(0.2**2)
    while True:
        plots = units.sample(150, random_state=rng)
        seen = {"estimate": 0.6 * rng.lognormal(-variance / 2, np.sqrt(variance)), "cv": 0.2}
        keys = {"detection": seen}
        yield plots.assign(v=0.6 * plots["v"]), units[["x", "y", "wet"]], keys, units["v"].sum()


CASES: dict[str, Callable[[pd.DataFrame, np.random.Generator], Iterator[Survey]]] = {
    each.__name__: each
    for each in (clusters, permanent, planned, spread, thin_stratum, presence, detection)
}


def replicate(survey: Survey, *, model: bool, rng: np.random.Generator) -> list[float]:
    """The truth, the error, its stated variance, and whether the interval covers."""
    plots, cells, keys, truth = survey
    if model:
        seen = keys.pop("detection", None)
        fit = CopulaModel(response="v", zero="wet", positive="wet", **keys).fit(plots)
        found = fit.predict_totals(cells, detection=seen, draws=200, rng=rng)
    else:
        found = design_totals(plots, cells, response="v", **keys)
    estimate, lower, upper = found.zones.loc[0, ["estimate", "lower", "upper"]]
    se, correlation = found.zones["se"].to_numpy(), found.covariance["correlation"].to_numpy()
    if found.change is None:
        return [truth, estimate - truth, se[0] ** 2, lower <= truth <= upper]
    estimate, lower, upper = found.change.filter(like="difference").iloc[0]
    variance = se @ se - 2 * correlation[1] * se.prod()
    return [truth, estimate - truth, variance, lower <= truth <= upper]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--model", action="store_true")
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2)
    options = parser.parse_args()
    for name in options.cases:
        rng = np.random.default_rng(options.seed)
        surveys = CASES[name](landscape(rng), rng)
        rows = [
            replicate(next(surveys), model=options.model, rng=rng)
            for _ in range(options.replicates)
        ]
        truths, errors, variances, covered = np.array(rows).T
        ratio = np.sqrt(variances.mean()) / errors.std(ddof=1)
        bias, rmse = errors.mean() / truths[0], np.sqrt(np.mean(errors**2)) / truths[0]
        scores = f"bias {bias:+.1%}, RMSE {rmse:.1%}, covered {covered.mean():.1%}"
        print(f"{name}: {scores}, stated ÷ real error {ratio:.2f}", flush=True)


if __name__ == "__main__":
    main()
