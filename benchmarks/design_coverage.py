"""How often the design's intervals cover, by the number of positive plots behind them.

Wyoming's plots are the population. Each replicate draws every county's plots anew, with
replacement, so the numbers in its post-strata are random. Run: python benchmarks/design_coverage.py
"""

import warnings

import numpy as np
import pandas as pd

from krigeflow import InputError, design_totals, io

REPLICATES, SEED = 200, 1
SPECIES = ["19", "93", "108", "122", "202", "746"]
BANDS = [0, 1, 5, 10, 25, 100, np.inf]


def population() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The plots with their volumes, and the strata with one acre for each plot."""
    plots, trees = (io.read_table(f"download:wyoming_{name}") for name in ("plots", "trees"))
    keys = {"key": "plot", "label": "species", "amount": "volume", "expansion": "per_acre"}
    with warnings.catch_warnings(action="ignore"):
        plots = io.sum_records(plots, trees, response=["volume", *SPECIES], **keys)
    return plots, plots.value_counts(["county", "stratum"]).rename("acres").reset_index()


def main() -> None:
    (plots, strata), rng = population(), np.random.default_rng(SEED)
    responses = ["volume", "forest", *SPECIES]
    truth = plots.groupby(plots["county"].astype(str))[responses].sum()
    truth.loc["all"] = truth.sum()
    truth = truth.rename_axis(index="zone", columns="response").stack().rename("truth")
    design, tables = {"strata": "stratum", "within": "county"}, []
    for _ in range(REPLICATES):
        sample = plots.groupby("county").sample(frac=1, replace=True, random_state=rng)
        try:
            found = design_totals(
                sample,
                strata,
                response=responses,
                design=design,
                numbers=responses,
                zones="county",
                weight="acres",
            )
        except InputError:
            continue  # A post-stratum got no plot.
        tables.append(found.zones.join(truth, on=["zone", "response"]))
    rows = pd.concat(tables).query("truth > 0")
    rows["covered"] = rows["truth"].between(rows["lower"], rows["upper"])
    rows["too_low"] = ~(rows["upper"] >= rows["truth"])
    bands = rows.groupby(pd.cut(rows["positive_plots"], BANDS, right=False), observed=True)
    print(f"{len(tables)} replicates")
    print(bands[["covered", "too_low"]].mean().round(3).assign(intervals=bands.size()))


if __name__ == "__main__":
    main()
