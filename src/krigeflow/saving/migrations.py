"""Bring a saved fit up to today's format, one format at a time.

A field that is only added needs no new format: give it a default where it is read.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from krigeflow.formulas import Design, format_1, redundant_columns
from krigeflow.problems import Flag, InputError
from krigeflow.saving import typed_tables

Stored = dict[str, Any]


def _from_format_1(stored: Stored) -> Stored:
    """Format 1 kept bare values, and the row labels and the file's name beside them."""
    key = "plots" if stored["kind"] == "totals" else "sites"
    table = pd.DataFrame(stored[key])
    if rows := stored.pop("rows", None):
        table.index = pd.Index([tuple(row) if isinstance(row, list) else row for row in rows])
    if source := stored.pop("source", None):
        table.attrs["source"] = source
    model, flags = stored["model"], list(stored.get("flags", []))
    if stored["kind"] == "totals":
        model["estimator"] = "plain"
        uses = {model["zero"]: table, model["positive"]: table}
        # Only the terms' names still tell that a column of numbers was a factor.
        terms = stored["margins"]["table"]["term"]
        for name in table:
            if any(part.startswith(f"{name}[") for term in terms for part in term.split(":")):
                table[name] = table[name].astype(object).astype("category")
    elif stored["kind"] == "kriging":
        uses = {model["trend"]: table}
        stored["estimates"] = stored.pop("kernel") | {"nugget_ratio": stored.pop("nugget_ratio")}
    else:
        uses = {v["mean"]: table.dropna(subset=v["name"]) for v in model["variables"]}
    for formula, sites in uses.items():
        same_terms, same_model = _compare_readings(formula, sites, model.get("standardise", False))
        if not same_terms:
            format_1.mark(table, formula)
        if not same_model:
            message = (
                f"The krigeflow that saved this fit did not read '{formula}' as R does. The fit "
                "predicts as it did then. Fit the model again to get R's."
            )
            flags.append(vars(Flag("old_formula", message)))
    return stored | {key: typed_tables.pack(table), "flags": flags}


def _compare_readings(formula: str, sites: pd.DataFrame, standardise: bool) -> tuple[bool, bool]:
    """Whether the formula gives the terms that it gave in format 1, and whether the same model."""
    old = format_1.Basis(formula, sites, standardise)
    try:
        new = Design(formula, format_1.unmarked(sites), standardise=standardise)
    except InputError:
        return False, False
    size = len(old.names)
    same_terms = old.names == new.names and np.allclose(old.matrix, new.matrix, 1e-12, 1e-12)
    both = np.hstack([old.matrix, new.matrix])
    return same_terms, same_terms or len(new.names) == size == len(redundant_columns(both))


_STEPS: list[Callable[[Stored], Stored]] = [_from_format_1]

FORMAT_VERSION = len(_STEPS) + 1


def migrate(stored: Stored) -> Stored:
    """The fit as today's release would have stored it."""
    for step in _STEPS[stored["format_version"] - 1 :]:
        stored = step(dict(stored))
    return stored | {"format_version": FORMAT_VERSION}
