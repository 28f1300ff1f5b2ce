"""Numbers such as −9999 that stand for a gap, and that nobody declared."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from krigeflow.problems import Flag, InputError
from krigeflow.support import columns
from krigeflow.support.arrays import Array

_NINES = [sign * nines for sign in (-1, 1) for nines in (9999, 99999, 999999, 9999999, 9999.9)]
_CERTAIN = [*_NINES, -999, -999.9, -999.99, -9999.99, -8888, -32767, -32768, 32767, 65535]
_LIKELY = [-99, -99.9, -99.99, 999, 999.9, -9, -9.9, -9.99, -88, -888]
# These are often real, so they are queried only where they recur far from a varied rest.
_POSSIBLE = [-1, -7, -8, 99, 99.9, 99.99, 888, 998]
_VARIED = 10
_HUGE = 1e30
_REASON = (
    "that looks like a code for a gap. If it is one, list it under 'missing'; if it is real, list "
    "the column under 'numbers'."
)


def refuse_negative(table: pd.DataFrame, name: str, amounts: Array) -> None:
    """Raise if a column's ``amounts`` fall below zero, as a code for a gap may."""
    reason = "amounts cannot be negative. If that marks a gap, list it under 'missing'."
    columns.reject(table, name, amounts < 0, reason)


def refuse(table: pd.DataFrame, name: str, *, likely: bool = False) -> None:
    """Raise if the column has a value that is beyond doubt a code, or one that is ``likely``."""
    coded = suspects(table[name]) if likely else _stands_out(_values(table[name]), _CERTAIN)
    columns.reject(table, name, coded, _REASON)


def flags(table: pd.DataFrame, names: Iterable[str]) -> tuple[Flag, ...]:
    """A flag for each column with a value that may be a code, but for ``attrs["numbers"]``."""
    found = []
    for name in dict.fromkeys(names):
        if name not in table.attrs.get("numbers", ()):
            try:
                refuse(table, name, likely=True)
            except InputError as error:
                found.append(Flag("possible_gap_code", str(error)))
    return tuple(found)


def suspects(column: pd.Series) -> Array:
    """Where a value may be a code."""
    values = _values(column)
    found = _stands_out(values, _CERTAIN + _LIKELY)
    rounded = values.round(2)
    for code in _POSSIBLE:
        if (coded := rounded == code).sum() > 1:
            rest = values[~coded & ~found & np.isfinite(values)]
            if len(np.unique(rest)) >= _VARIED:
                found |= coded & _far(values, rest)
    return found


def _values(column: pd.Series) -> Array:
    if column.dtype.kind not in "iuf":
        return np.full(len(column), np.nan)
    return column.to_numpy(dtype=float, na_value=np.nan)


def _stands_out(values: Array, codes: Sequence[float]) -> Array:
    """Where a value is one of the codes, and lies far from the others or has a sign of its own."""
    rounded = values.round(2)
    huge = np.abs(values) >= _HUGE
    coded = np.isin(rounded, codes)
    if not coded.any():
        return huge
    rest = values[~np.isin(rounded, _CERTAIN + _LIKELY) & ~huge & ~np.isnan(values)]
    if rest.size == 0:
        return huge | (coded & (values < -9))
    return huge | (coded & (_far(values, rest) | ((values < 0) & (rest.min() >= 0))))


def _far(values: Array, rest: Array) -> Array:
    low, high = rest.min(), rest.max()
    return (values < low - (high - low) / 2) | (values > high + (high - low))
