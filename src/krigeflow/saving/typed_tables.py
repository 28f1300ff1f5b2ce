"""A data frame as JSON values and back, with its index and the types of its columns."""

import datetime
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

# A value that JSON lacks is stored as {tag: arguments}. A datetime is a date too, so it is first.
_TAGS: dict[str, tuple[Any, Callable[[Any], Any], Callable[..., Any]]] = {
    "moment": (
        datetime.datetime | np.datetime64,
        lambda v: [pd.Timestamp(v).isoformat()],
        pd.Timestamp,
    ),
    "date": (datetime.date, lambda v: [v.isoformat()], datetime.date.fromisoformat),
    "time": (datetime.time, lambda v: [v.isoformat()], datetime.time.fromisoformat),
    "duration": (
        datetime.timedelta | np.timedelta64,
        lambda v: [str(pd.Timedelta(v))],
        pd.Timedelta,
    ),
    "period": (
        pd.Period,
        lambda v: [v.ordinal, v.freqstr],
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    "interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], pd.Interval),
    "decimal": (Decimal, lambda v: [str(v)], Decimal),
    "bytes": (bytes, lambda v: [v.hex()], bytes.fromhex),
    "tuple": (tuple, list, lambda *parts: parts),
}


def pack(table: pd.DataFrame) -> dict[str, Any]:
    """What :func:`unpack` needs. A value of an unknown type, such as a geometry, becomes text."""
    levels = (table.index.get_level_values(k) for k in range(table.index.nlevels))
    return {
        "index": [_pack_column(level.to_series()) for level in levels],
        "columns": [_pack_column(column) for _, column in table.items()],
        "attrs": {str(key): _pack_value(value) for key, value in table.attrs.items()},
    }


def unpack(stored: dict[str, Any]) -> pd.DataFrame:
    """The table that :func:`pack` stored."""
    levels = [_unpack_column(level) for level in stored["index"]]
    table = pd.concat([_unpack_column(column) for column in stored["columns"]], axis=1)
    table.columns = [_unpack_value(column["name"]) for column in stored["columns"]]
    table.index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    table.attrs = {key: _unpack_value(value) for key, value in stored["attrs"].items()}
    return table


def _pack_column(column: pd.Series) -> dict[str, Any]:
    stored = {"name": _pack_value(column.name), "dtype": str(column.dtype)}
    if isinstance(column.dtype, pd.CategoricalDtype):
        return stored | {
            "categories": _pack_column(column.cat.categories.to_series()),
            "ordered": bool(column.cat.ordered),
            "values": column.cat.codes.tolist(),
        }
    values = column.astype(object).where(column.notna(), None).tolist()
    return stored | {"values": [_pack_value(value) for value in values]}


def _unpack_column(stored: dict[str, Any]) -> pd.Series:
    name, dtype = _unpack_value(stored["name"]), stored["dtype"]
    if "categories" in stored:
        categories = pd.Index(_unpack_column(stored["categories"]))
        values = pd.Categorical.from_codes(stored["values"], categories, stored["ordered"])
        return pd.Series(values, name=name)
    column = pd.Series([_unpack_value(v) for v in stored["values"]], dtype=object, name=name)
    if dtype == "geometry":
        return column
    try:
        return column.astype(dtype).mask(column.isna())
    except (TypeError, ValueError, NotImplementedError):
        # The dtype of another package, or of another release of pandas.
        return column.infer_objects()


def _pack_value(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    for tag, (kind, arguments, _) in _TAGS.items():
        if isinstance(value, kind):
            return {tag: [_pack_value(part) for part in arguments(value)]}
    return value.item() if isinstance(value, np.bool_ | np.integer | np.floating) else str(value)


def _unpack_value(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    ((tag, arguments),) = stored.items()
    return _TAGS[tag][2](*map(_unpack_value, arguments))
