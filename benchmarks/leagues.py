"""Totals of real populations and series, and of a drifting stock, against their known truth.

    leagues.py [league] [west] [aleutians] [triennial] [bering] [scbi] [drift] [planned]

A replicate depends only on the seed, its case and its number, so releases can share samples.
"""

import argparse
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import harness
import numpy as np
import pandas as pd
from scipy import special

from krigeflow import CopulaModel, InputError, io
from krigeflow.config.loading import review_files
from krigeflow.simulation.sampling import nine_blocks
from krigeflow.studies.simulation import scenario_of

Rng = np.random.Generator
Streams = Callable[..., Rng]
Case = Callable[[Streams], Iterator[pd.DataFrame]]

DRAWS = 200
DOWNLOADS = {"west": "west_coast", "bering": "bering_sea"}
DEPTH = dict.fromkeys(["zero", "positive"], "poly(log(depth), 2)")


def fitted(model: CopulaModel, plots: pd.DataFrame) -> Any:
    """Without the table of other margins."""
    return model.fit(plots, margins=model.margin_model.fit(plots, compare=False))


def scored(quantity: str, truth: Any, table: pd.DataFrame, name: str = "") -> pd.DataFrame:
    """The rows of a table beside their truths. ``name`` is that of the estimate's column."""
    prefix = f"{name.removesuffix('_estimate')}_" if name else ""
    ends = {end: table.get(prefix + end) for end in ("se", "lower", "upper")}
    found = pd.DataFrame({"estimate": table[name or "estimate"], **ends}, dtype=float)
    return found.assign(quantity=quantity, truth=np.asarray(truth))


def survey(
    model: CopulaModel, units: pd.DataFrame, measured: np.ndarray, rng: Rng
) -> Iterator[pd.DataFrame]:
    """The region, its zones and the design's own total; over time, changes and centres too."""
    y, cells = units[model.response], units[~measured].drop(columns=model.response)
    totals = fitted(model, units[measured]).predict_totals(
        cells, zones="zone", count_plots=True, draws=DRAWS, rng=rng
    )
    time = units[model.time] if model.time else np.zeros(len(units))
    truth, whole = y.groupby(time).sum(), totals.zones["zone"] == "all"
    yield scored("total", truth, totals.zones[whole])
    yield scored("design", truth, totals.zones[whole], "design_estimate")
    yield scored("zone", y.groupby([time, units["zone"]]).sum(), totals.zones[~whole])
    if model.time:
        steps = totals.change.query("zone == 'all'").drop_duplicates("time")
        yield scored("change", np.diff(truth), steps, "difference")
        for name in ("centre_x", "centre_y"):
            centres = (units[name[-1]] * y).groupby(time).sum() / truth
            yield scored(name, centres, totals.distribution, name)


def once(
    model: CopulaModel, units: pd.DataFrame, plots: int, planned: bool, streams: Streams
) -> Iterator[pd.DataFrame]:
    """Random plots, or as many that are planned from those."""
    units, rng = units.assign(zone=nine_blocks(model.coordinates.points(units))), streams()
    measured = rng.permutation(len(units)) < plots
    if planned:
        cells = units.drop(columns=model.response)
        plan = fitted(model, units[measured]).plan(cells, plots=plots, rng=rng)
        units, measured = units.assign(weight=plan["design_weight"]), units.index.isin(plan.index)
        model = replace(model, design={"weights": "weight", "spread": True})
    return survey(model, units, measured, streams(1))


def series(
    model: CopulaModel, units: pd.DataFrame, plots: int, same: bool, streams: Streams
) -> Iterator[pd.DataFrame]:
    """Random plots at each time, or the ``same`` ones at all."""
    rng, sizes = streams(), units.groupby("year").size()
    chosen = [rng.permutation(size) < plots for size in sizes]
    return survey(model, units, np.concatenate(chosen[:1] * len(sizes) if same else chosen), rng)


def drift(amounts_alone: bool, streams: Streams) -> Iterator[pd.DataFrame]:
    """900 units whose centre moves 13 km east, with or without their zeros, and 150 plots."""
    rng, tables = streams(), []
    units = pd.DataFrame((np.indices((30, 30)).reshape(2, -1).T + 0.5) / 0.3, columns=["x", "y"])
    for year, east in ((2010, 50 - units["x"]), (2020, units["x"] - 50)):
        if amounts_alone:
            v = (rng.random(900) < 0.6) * rng.gamma(1, np.exp(0.008 * east))
        else:
            v = -np.log1p(-(special.ndtr(0.0065 * east + rng.normal(size=900)) - 0.4).clip(0) / 0.6)
        tables.append(units.assign(year=year, v=v, zone=np.where(units["x"] > 50, "east", "west")))
    measured = np.concatenate([rng.permutation(900) < 150 for _ in tables])
    model = CopulaModel(response="v", time="year")
    return survey(model, pd.concat(tables, ignore_index=True), measured, rng)


def cases(group: str) -> Iterator[tuple[str, Case]]:
    """Those of one group, by name."""
    if group in ("league", "planned"):
        config = review_files([harness.ROOT / "config" / "paper.yaml"]).config
        for name, study in config.simulation.items():
            for each in study.scenario_names if getattr(study, "league", "") == "random" else ():
                own = scenario_of(study.only(each), 1)
                yield (
                    f"{name}:{each}",
                    partial(once, own.model, own.units, own.plots, group == "planned"),
                )
    elif group == "drift":
        yield from (("drift:score", partial(drift, False)), ("drift:amounts", partial(drift, True)))
    elif group == "scbi":
        units = io.read_table("download:scbi")
        units["zone"] = np.char.add(
            np.where(units["x"] > 200, "e", "w"), np.where(units["y"] > 320, "n", "s")
        )
        for name in ("white_ash_basal_area", "pawpaw_stems"):
            model = CopulaModel(response=name, zero="elev", positive="elev", time="year")
            for kind in ("fresh", "same"):
                yield f"scbi:{name[:6]}_{kind}", partial(series, model, units, 150, kind == "same")
    else:
        units = io.read_table(f"download:{DOWNLOADS.get(group, group)}")
        for name in units.columns.difference(["x", "y", "year", "depth", "station", "zone"]):
            model = CopulaModel(response=name, time="year" if group == "bering" else None, **DEPTH)
            sample, plots = (series, 110) if model.time else (once, 250)
            yield f"{group}:{name}", partial(sample, model, units, plots, False)


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """Errors are shares of the mean truth. ``score`` is the interval score of the logarithms."""
    truth, error = rows["truth"], rows["estimate"] - rows["truth"]
    with np.errstate(all="ignore"):
        low, high = np.log(rows["lower"] / truth), np.log(rows["upper"] / truth)
    slack = 1e-9 * truth.abs()
    table = rows.assign(
        bias=error,
        rmse=error**2,
        width=rows["upper"] - rows["lower"],
        coverage=truth.between(rows["lower"] - slack, rows["upper"] + slack),
        score=high - low + 40 * (low.clip(lower=0) - high.clip(upper=0)),
    )
    scaled = ["bias", "rmse", "se", "width"]
    table = table.groupby(["quantity", "case"])[[*scaled, "coverage", "score", "truth"]].mean()
    table["rmse"] **= 0.5
    table[scaled] = table[scaled].div(table.pop("truth").abs(), axis=0)
    return table.round(4).reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "groups",
        nargs="*",
        default=["league", "west", "aleutians", "triennial", "bering", "scbi", "drift", "planned"],
    )
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--seed", type=int, default=2027)
    options = parser.parse_args()
    for group in options.groups:
        tables = []
        for name, case in cases(group):
            for k in range(options.replicates):
                key = [options.seed, zlib.crc32(name.encode()), k]
                try:
                    found = pd.concat(
                        case(lambda *more, key=key: np.random.default_rng([*key, *more]))
                    )
                except InputError:
                    found = pd.DataFrame({"quantity": ["total"]})
                tables.append(found.assign(case=name, replicate=k))
        rows = pd.concat(tables, ignore_index=True)
        harness.write(f"leagues_{group}", summary(rows).to_dict("records"))
        rows.to_csv(
            harness.ROOT / "results" / "benchmarks" / f"leagues_{group}_rows.csv", index=False
        )


if __name__ == "__main__":
    main()
