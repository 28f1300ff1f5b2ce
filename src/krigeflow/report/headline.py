"""A model's answer, in the sentences that open its summary."""

from typing import Any

import numpy as np
import pandas as pd

from krigeflow.support import prose
from krigeflow.support.spelling import label
from krigeflow.survey.table import Totals
from krigeflow.survey.zones import WHOLE_REGION

_ENDS = ["estimate", "lower", "upper"]


def describe_total(
    totals: Totals, estimates: pd.DataFrame, response: str, unit: str, level: float
) -> list[str]:
    """Over time, the latest survey and its change since others. Then any known truth."""
    rows, when, changes = totals.zones[totals.zones["zone"] == WHOLE_REGION], "", []
    if "time" in rows:
        surveyed = rows[rows["plots"] > 0] if rows["plots"].any() else rows
        rows, times = surveyed, surveyed["time"].map(label).tolist()
        when, estimates = f" in {times[-1]}", estimates[estimates["time"].map(label) == times[-1]]
        assert totals.change is not None
        for row in totals.change[totals.change["zone"] == WHOLE_REGION].to_dict("records"):
            time, since = label(row["time"]), label(row["since"])
            if isinstance(name := row.get("comparison"), str) and name:
                changes.append(_change(f"{name}: from {since} to {time} the mean", row, unit))
            elif time == times[-1] and since in times:
                changes.append(_change(f"Since {since} it", row, unit))
    estimate, lower, upper = rows.iloc[-1][_ENDS]
    total = prose.interval(estimate, lower, upper, unit=unit)
    of = "" if response.casefold() == "total" else f" of {response}"
    first = f"Total{of}{when}: {total}, with a {100 * level:g}% interval."
    sentences = [" ".join([first, *changes[:1]]), *changes[1:]]
    for truth in estimates.loc[estimates["method"] == "truth", "estimate"]:
        where = "inside" if lower <= truth <= upper else "outside"
        sentences.append(f"The true total is {prose.number(truth)}, {where} the interval.")
    return sentences


def _change(subject: str, row: dict[Any, Any], unit: str) -> str:
    difference, ratio = (
        [row[n], row[f"{n}_lower"], row[f"{n}_upper"]] for n in ("difference", "ratio")
    )
    shares = "{:+.0%} ({:+.0%} to {:+.0%})".format(*(np.array(ratio) - 1))
    ending = f", or {shares}." if np.isfinite(ratio).all() else "."
    return f"{subject} has changed by {prose.interval(*difference, unit=unit)}{ending}"
