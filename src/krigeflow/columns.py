"""Take columns from a data frame, or say which column and row cannot be used.

A table that was read from a file has the file's name in ``table.attrs["source"]`` and the
file's row numbers as its index, so the same messages serve files and notebooks.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from krigeflow.arrays import Array
from krigeflow.problems import InputError, suggest


def source(table: pd.DataFrame) -> str:
    """What to call the table in a message."""
    return str(table.attrs.get("source", "the table"))


def require(table: pd.DataFrame, names: Iterable[str]) -> None:
    """Raise unless the table has every one of the columns."""
    if absent := [name for name in names if name not in table.columns]:
        raise InputError(
            "\n".join(
                f"{source(table)} has no column '{name}'. {suggest(name, table.columns)}"
                for name in absent
            )
        )


def reject(table: pd.DataFrame, name: str, bad: Array, reason: str) -> None:
    """Raise if any row is ``bad``, naming the first. ``reason`` completes "'x' is -1, but"."""
    rows = np.flatnonzero(bad)
    if rows.size == 0:
        return
    value = table[name].iloc[rows[0]]
    if pd.isna(value):
        shown = "empty"
    else:
        shown = f"{value:.10g}" if isinstance(value, float | np.number) else repr(value)
    others = f" (and {rows.size - 1:,} more)" if rows.size > 1 else ""
    raise InputError(
        f"{source(table)}, row {table.index[rows[0]]}{others}: '{name}' is {shown}, but {reason}"
    )


def numbers(table: pd.DataFrame, name: str, *, gaps: bool = False) -> Array:
    """The column as finite floats; with ``gaps``, an empty value is allowed and becomes NaN."""
    require(table, [name])
    values = pd.to_numeric(table[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    empty = table[name].isna().to_numpy()
    reject(
        table,
        name,
        ~np.isfinite(values) & ~empty,
        "it must be a finite number. If that marks a gap, list it under 'missing'.",
    )
    if not gaps:
        reject(table, name, empty, "a number is needed. Fill it in or remove the row.")
    return values
