"""What every table of totals has, whatever its estimator."""

import numpy as np
import pandas as pd

from krigeflow.support.arrays import Array

CHANGES = [f"{name}{end}" for name in ("difference", "ratio") for end in ("", "_lower", "_upper")]


def with_precision(totals: pd.DataFrame) -> pd.DataFrame:
    """The table with ``cv`` = se ÷ estimate, and ``density`` = estimate ÷ area."""
    estimate, area = totals["estimate"], totals["area"]
    return totals.assign(
        cv=totals["se"] / estimate.where(estimate > 0), density=estimate / area.where(area > 0)
    )


def as_design_columns(direct: pd.DataFrame) -> pd.DataFrame:
    """The design's estimates as they stand beside any other. A zone without a plot has none."""
    ends = direct[["estimate", "lower", "upper", "se"]]
    return ends.where(direct["plots"] > 0).add_prefix("design_")


def comparisons(totals: pd.DataFrame) -> tuple[pd.DataFrame, Array, Array]:
    """Each zone at each time against the time before and against the first.

    Returns their ``zone``, ``time`` and ``since``, and the later and the earlier row of each.
    """
    pairs = [
        (rows[k], earlier)
        for rows in totals.groupby("zone", sort=False).indices.values()
        for k in range(1, len(rows))
        for earlier in dict.fromkeys([rows[k - 1], rows[0]])
    ]
    now, then = np.array(pairs, dtype=int).reshape(-1, 2).T
    keys = totals.iloc[now][["zone", "time"]].assign(since=totals["time"].array[then])
    return keys.reset_index(drop=True), now, then
