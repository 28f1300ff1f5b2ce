"""Totals, changes and parameters where the truth is known: series over time, counts and groups."""

import argparse
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import harness
import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.spatial.distance import cdist

from krigeflow import CopulaModel, InputError, io
from krigeflow.support.streams import stream

Row = dict[str, Any]
Rng = np.random.Generator

DRAWS = 200
SIDE = 20
GRID = pd.DataFrame(np.indices((SIDE, SIDE)).reshape(2, -1).T, columns=["x", "y"])
YEARS = {2015: 1.0, 2016: 1.3, 2018: 0.8, 2019: 1.1}


@cache
def _root(reach: float) -> np.ndarray:
    return np.linalg.cholesky(np.exp(-cdist(GRID, GRID) / reach))


def _field(reach: float, rng: Rng) -> np.ndarray:
    return _root(reach) @ rng.standard_normal(len(GRID))


def _chosen(size: int, count: int, rng: Rng) -> np.ndarray:
    return rng.permutation(size) < count


def _row(method: str, quantity: str, truth: float, scale: float, ends: Any) -> Row:
    estimate, lower, upper = ends
    covered = np.nan if np.isnan(lower) else float(lower <= truth <= upper)
    error = (estimate - truth) / scale
    return {"method": method, "quantity": quantity, "error": error, "covered": covered}


def _over_time(
    units: pd.DataFrame, measured: np.ndarray, model: CopulaModel, rng: Rng
) -> Iterator[Row]:
    """The model's and the design's totals, and their changes from one time to the next."""
    response, plots, cells = model.response, units[measured], units[~measured]
    truth = units.groupby("year")[response].sum()
    row = partial(_row, scale=truth.mean())
    predict = {"count_plots": True, "draws": DRAWS, "rng": rng}
    totals = model.fit(plots).predict_totals(cells, **predict)
    steps = totals.change.drop_duplicates("time")[
        ["difference", "difference_lower", "difference_upper"]
    ]
    for value, ends in zip(
        truth, totals.zones[["estimate", "lower", "upper"]].to_numpy(), strict=True
    ):
        yield row("default", "total", value, ends=ends)
    for value, ends in zip(np.diff(truth), steps.to_numpy(), strict=True):
        yield row("default", "change", value, ends=ends)

    for axis in "xy":
        centres = (units[axis] * units[response]).groupby(units["year"]).sum() / truth
        found = totals.distribution.filter(like=f"centre_{axis}").to_numpy()
        for value, ends in zip(centres, found, strict=True):
            yield _row("default", "centre", value, units[axis].std(), ends)

    direct = totals.zones["design_estimate"]
    for quantity, values in (("total", (truth, direct)), ("change", np.diff([truth, direct]))):
        for value, estimate in zip(*values, strict=True):
            yield row("design", quantity, value, ends=(estimate, np.nan, np.nan))


def series(correlation: float, rng: Rng) -> Iterator[Row]:
    """Four uneven years of 400 units, 80 of them measured. Two fields have 40% each, of range 3."""
    lasting, changing, tables = _field(3, rng), _field(3, rng), []
    for (year, level), gap in zip(YEARS.items(), np.diff([*YEARS], prepend=2014), strict=True):
        changing = correlation**gap * changing + np.sqrt(1 - correlation ** (2 * gap)) * _field(
            3, rng
        )
        z = np.sqrt(0.4) * (lasting + changing) + np.sqrt(0.2) * rng.standard_normal(len(GRID))
        above = np.minimum(special.ndtr(-z) / 0.6, 1.0)
        tables.append(GRID.assign(year=year, amount=level * stats.gamma(1.5).isf(above)))
    measured = np.concatenate([_chosen(len(GRID), 80, rng) for _ in YEARS])
    over_time = "ar1" if correlation else "independent"
    model = CopulaModel(response="amount", time="year", over_time=over_time)
    return _over_time(pd.concat(tables, ignore_index=True), measured, model, rng)


@cache
def _scbi() -> pd.DataFrame:
    return io.read_table("download:scbi")


def scbi(response: str, same: bool, rng: Rng) -> Iterator[Row]:
    """150 of the 640 squares in each of three censuses."""
    samples = [_chosen(640, 150, rng) for _ in range(3)]
    measured = np.concatenate(samples[:1] * 3 if same else samples)
    model = CopulaModel(response=response, zero="elev", positive="elev", time="year")
    return _over_time(_scbi(), measured, model, rng)


def counts(keys: Row, size: float, grouped: float, rng: Rng) -> Iterator[Row]:
    """160 of 400 units, in 40 groups. The log mean is 0.5 + u; the field has 40%, of range 3."""
    units = GRID.assign(u=rng.uniform(size=len(GRID)), team=rng.permutation(len(GRID)) % 40)
    z = np.sqrt(0.4) * _field(3, rng) + np.sqrt(grouped) * rng.standard_normal(40)[units["team"]]
    p, mean = (
        special.ndtr(z + np.sqrt(0.6 - grouped) * rng.standard_normal(len(z))),
        np.exp(0.5 + units["u"]),
    )
    margin = stats.nbinom(size, size / (size + mean)) if np.isfinite(size) else stats.poisson(mean)
    units["n"], measured = margin.ppf(p), _chosen(len(GRID), 160, rng)
    model = CopulaModel(response="n", positive="u", standardise=False, **keys)
    fit, total = model.fit(units[measured]), units["n"].sum()
    totals = fit.predict_totals(units[~measured], count_plots=True, draws=DRAWS, rng=rng)
    ends = ["estimate", "lower", "upper"]
    yield _row("default", "total", total, total, totals.zones.loc[0, ends])
    table = fit.parameters().set_index("parameter")
    truth = {
        "positive:u": 1.0,
        "size": size,
        "spatial_share": 0.4,
        "range": 3.0,
        "group_variance": grouped,
    }
    for name in table.index.intersection(list(truth)):
        yield _row("default", name, truth[name], truth[name], table.loc[name, ends])


_COUNT = {"zero": None, "margin": "negative_binomial"}
CASES: dict[str, Callable[[Rng], Iterator[Row]]] = {
    "independent": partial(series, 0.0),
    "ar1": partial(series, 0.7),
    "ash_fresh": partial(scbi, "white_ash_basal_area", False),
    "ash_same": partial(scbi, "white_ash_basal_area", True),
    "pawpaw_fresh": partial(scbi, "pawpaw_stems", False),
    "pawpaw_same": partial(scbi, "pawpaw_stems", True),
    "poisson": partial(counts, _COUNT | {"margin": "poisson"}, np.inf, 0.0),
    "negative_binomial": partial(counts, _COUNT, 1.5, 0.0),
    "groups": partial(counts, _COUNT | {"groups": "team"}, 1.5, 0.25),
}


def summary(case: str, replicates: int, seed: int) -> list[Row]:
    """Errors are shares of the mean true total, of the true parameter, or of the places' spread."""
    rows, failed = [], 0
    for replicate in range(replicates):
        try:
            rows += list(CASES[case](stream(seed, case, replicate)))
        except InputError:
            failed += 1
    table = (
        pd.DataFrame(rows)
        .groupby(["quantity", "method"], sort=False)
        .agg(
            bias=("error", "mean"),
            median_error=("error", "median"),
            rmse=("error", lambda errors: np.sqrt(np.mean(errors**2))),
            coverage=("covered", "mean"),
        )
    )
    first = {"case": case, "replicates": replicates, "failed": failed}
    return [first | row for row in table.round(4).reset_index().to_dict("records")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"by default all: {', '.join(CASES)}")
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--seed", type=int, default=4)
    options = parser.parse_args()
    for case in options.cases or CASES:
        harness.write(f"recovery_{case}", summary(case, options.replicates, options.seed))


if __name__ == "__main__":
    main()
