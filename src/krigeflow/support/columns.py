"""Take columns from a data frame, or say which column and row cannot be used.

A table that was read from a file has the file's name in ``table.attrs["source"]`` and the
file's row numbers as its index, so the same messages serve files and notebooks.
"""

from collections.abc import Collection, Hashable, Iterable
from itertools import islice

import numpy as np
import pandas as pd

from krigeflow.problems import InputError, suggest
from krigeflow.support.arrays import Array

NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal"}


def source(table: pd.DataFrame) -> str:
    """What to call the table in a message."""
    return str(table.attrs.get("source", "the table"))


def rows_named(rows: Collection[object], most: int = 8) -> str:
    """The words "row 3" or "rows 3, 8 and 20 more", for a message."""
    more = f" and {len(rows) - most:,} more" if len(rows) > most else ""
    return f"{'row' if len(rows) == 1 else 'rows'} {', '.join(map(str, islice(rows, most)))}{more}"


def require(table: pd.DataFrame, names: Iterable[str]) -> None:
    """Raise unless the table is a data frame that has each of the columns once."""
    names = list(names)
    for name in names:
        if not isinstance(name, Hashable):
            raise InputError(
                f"The name of a column is needed, and this is a {type(name).__name__}. Add the "
                "values to the table as a column, and give its name."
            )
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"A data frame is needed, and this is a {type(table).__name__}. Make one with the "
            f"columns {', '.join(map(repr, names))}, as in pandas.DataFrame(values, columns=...)."
        )
    if absent := [name for name in names if name not in table.columns]:
        raise InputError(
            "\n".join(
                f"{source(table)} has no column '{name}'. {suggest(str(name), table.columns)}"
                for name in absent
            )
        )
    for name in names:
        if not isinstance(table.columns.get_loc(name), int):
            raise InputError(
                f"{source(table)} has more than one column '{name}'. Drop or rename all but one."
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


def quantities(column: pd.Series) -> Array | None:
    """The column as floats, if it holds numbers, dates or durations, whatever its dtype.

    A date is in days since 1970, as in R, and a duration in days. Labels, categories and
    true or false give ``None``.
    """
    match pd.api.types.infer_dtype(column):
        case held if held in NUMBERS:
            return column.to_numpy(dtype=float, na_value=np.nan)
        case "date" | "datetime" | "datetime64":
            since = pd.to_datetime(column, utc=True) - pd.Timestamp(0, unit="s", tz="UTC")
        case "period":
            since = pd.PeriodIndex(column).start_time - pd.Timestamp(0, unit="s")
        case "timedelta" | "timedelta64":
            since = pd.to_timedelta(column)
        case _:
            return None
    return (since / pd.Timedelta(days=1)).to_numpy(dtype=float, na_value=np.nan)


def quantity_table(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Those of the named columns that hold :func:`quantities`, as floats."""
    found = {name: quantities(table[name]) for name in names}
    return pd.DataFrame({k: v for k, v in found.items() if v is not None}, index=table.index)
