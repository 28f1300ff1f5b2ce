"""Many populations side by side, each method as a ratio to the sample mean."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from krigeflow.simulation.performance import case_labels

BASELINE = "sample_mean"
_RATIOS = ["rmse", "width", "interval_score", "zone_rmse"]
_SHARES = ["bias", "coverage", "zone_coverage", "flagged", "coverage_lower", "coverage_upper"]


def by_population(summaries: pd.DataFrame, factors: Sequence[str] = ()) -> pd.DataFrame:
    """A row for each ``league``, ``population`` and ``method``, from the studies' summaries."""
    table = summaries.assign(
        population=summaries["study"] + ": " + case_labels(summaries),
        flagged=summaries["flagged"] / summaries["replicates"],
    )
    baseline = table[table["method"] == BASELINE].set_index("population")[_RATIOS]
    ratios = (table[_RATIOS] / baseline.loc[table["population"]].to_numpy()).add_suffix("_ratio")
    kept = ["league", "population", *factors, "method", "replicates", "failed", "rmse", *_SHARES]
    return pd.concat([table.reindex(columns=[*kept, "level"]), ratios], axis=1)


def standings(populations: pd.DataFrame) -> pd.DataFrame:
    """A row for each league and method. Ratios are geometric means, and shares plain ones.

    A method that lacks a ratio on one population has no mean, since the others' take that one in.
    """

    def row(rows: pd.DataFrame) -> dict[str, float]:
        ratios = np.log(rows[[f"{name}_ratio" for name in _RATIOS]]).mean(skipna=False)
        return {
            "populations": len(rows),
            **np.exp(ratios),
            "worst_rmse_ratio": rows["rmse_ratio"].max(skipna=False),
            "largest_bias": rows["bias"].loc[rows["bias"].abs().fillna(0).idxmax()],
            "coverage": rows["coverage"].mean(),
            "lowest_coverage": rows["coverage"].min(),
            "zone_coverage": rows["zone_coverage"].mean(),
            "flagged": rows["flagged"].mean(),
        }

    groups = populations.groupby(["league", "method"], sort=False)
    return pd.DataFrame(
        {"league": league, "method": method} | row(rows) for (league, method), rows in groups
    )
