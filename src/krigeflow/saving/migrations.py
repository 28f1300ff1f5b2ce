"""Bring a saved fit up to today's format, one format at a time.

Each kind of fit has a module with what its newer keys were before they existed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from krigeflow.field.times import Times
from krigeflow.formulas import Design, before_0_3, format_1, redundant_columns, unmarked
from krigeflow.problems import Flag, InputError
from krigeflow.saving import older_causal, older_joint, older_kriging, older_totals, typed_tables

Stored = dict[str, Any]


def _from_format_1(stored: Stored) -> Stored:
    """Format 1 kept bare values, and the row labels and the file's name beside them."""
    key = _table_key(stored)
    table = pd.DataFrame(stored[key])
    if rows := stored.pop("rows", None):
        table.index = pd.Index([tuple(row) if isinstance(row, list) else row for row in rows])
    if source := stored.pop("source", None):
        table.attrs["source"] = source
    if stored["kind"] == "totals":
        stored["model"]["estimator"] = "plain"
        # Only the terms' names still tell that a column of numbers was a factor.
        terms = stored["margins"]["table"]["term"]
        for name in table:
            if any(part.startswith(f"{name}[") for term in terms for part in term.split(":")):
                table[name] = table[name].astype(object).astype("category")
    elif stored["kind"] == "kriging":
        stored["estimates"] = stored.pop("kernel") | {"nugget_ratio": stored.pop("nugget_ratio")}
    table.attrs[before_0_3.MARK], flags = True, list(stored.get("flags", []))
    standardise = stored["model"].get("standardise", False)
    for formula, sites in _formulas(stored, table).items():
        old = format_1.Basis(formula, sites, standardise)
        same_terms, same_model = _compare(old, formula, sites, standardise)
        if not same_terms:
            format_1.mark(table, formula)
        if not same_model:
            flags.append(_misread(formula))
    return _before_0_3(stored | {"flags": flags}, table)


def _before_0_3(stored: Stored, table: pd.DataFrame) -> Stored:
    """Have the table's formulas and times read as they were, and flag those that now differ."""
    table.attrs[before_0_3.MARK], flags = True, list(stored.get("flags", []))
    standardise = stored["model"].get("standardise", False)
    for formula, sites in _formulas(stored, table).items():
        if not format_1.is_marked(sites, formula):
            old = Design(formula, sites, standardise=standardise)
            if not _compare(old, formula, unmarked(sites), standardise)[1]:
                flags.append(_misread(formula))
    if (time := stored["model"].get("time")) and not _same_times(table, time):
        message = (
            f"The krigeflow that saved this fit read the times in '{time}' otherwise: in UTC, or "
            "as plain numbers. The fit predicts as it did then. Fit the model again."
        )
        flags.append(vars(Flag("old_times", message)))
    return stored | {_table_key(stored): typed_tables.pack(table), "flags": flags}


def _table_key(stored: Stored) -> str:
    return "plots" if stored["kind"] in ("totals", "joint") else "sites"


def _formulas(stored: Stored, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The model's formulas, each with the rows that it was fitted to."""
    model = stored["model"]
    if stored["kind"] == "causal":
        return {v["mean"]: table.dropna(subset=v["name"]) for v in model["variables"]}
    return {model[key]: table for key in ("zero", "positive", "trend") if model.get(key)}


def _misread(formula: str) -> dict[str, str]:
    message = (
        f"The krigeflow that saved this fit did not read '{formula}' as R does. The fit "
        "predicts as it did then. Fit the model again to get R's."
    )
    return vars(Flag("old_formula", message))


def _compare(
    old: Design | format_1.Basis, formula: str, sites: pd.DataFrame, standardise: bool
) -> tuple[bool, bool]:
    """Whether the formula gives the ``old`` terms at these sites, and whether the same model."""
    try:
        new = Design(formula, sites, standardise=standardise)
    except InputError:
        return False, False
    size = len(old.names)
    same_terms = old.names == new.names and np.allclose(old.matrix, new.matrix, 1e-12, 1e-12)
    both = np.hstack([old.matrix, new.matrix])
    return same_terms, same_terms or len(new.names) == size == len(redundant_columns(both))


def _same_times(table: pd.DataFrame, time: str) -> bool:
    try:
        return np.array_equal(Times(table, time).numbers, Times(unmarked(table), time).numbers)
    except InputError:
        return False


def _from_format_2(stored: Stored) -> Stored:
    table = stored[_table_key(stored)]
    if typed_tables.READING not in table:
        stored = _before_0_3(stored, typed_tables.unpack(table))
    return _KINDS[stored["kind"]].to_format_3(stored)


_KINDS = {
    "totals": older_totals,
    "joint": older_joint,
    "kriging": older_kriging,
    "causal": older_causal,
}
_STEPS: list[Callable[[Stored], Stored]] = [_from_format_1, _from_format_2]

FORMAT_VERSION = len(_STEPS) + 1


def migrate(stored: Stored) -> Stored:
    """The fit as today's release would have stored it."""
    for step in _STEPS[stored["format_version"] - 1 :]:
        stored = step(dict(stored))
    return stored | {"format_version": FORMAT_VERSION}
