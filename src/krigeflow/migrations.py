"""Bring a saved fit up to today's format, one format at a time.

A field that is only added needs no new format: give it a default where it is read.
"""

from collections.abc import Callable
from typing import Any

import pandas as pd

from krigeflow import typed_tables

Stored = dict[str, Any]


def _from_format_1(stored: Stored) -> Stored:
    """Format 1 kept bare values, and the row labels and the file's name beside them."""
    key = "plots" if stored["kind"] == "totals" else "sites"
    table = pd.DataFrame(stored[key])
    if rows := stored.pop("rows", None):
        table.index = pd.Index([tuple(row) if isinstance(row, list) else row for row in rows])
    if source := stored.pop("source", None):
        table.attrs["source"] = source
    return stored | {key: typed_tables.pack(table), "flags": stored.get("flags", [])}


_STEPS: list[Callable[[Stored], Stored]] = [_from_format_1]

FORMAT_VERSION = len(_STEPS) + 1


def migrate(stored: Stored) -> Stored:
    """The fit as today's release would have stored it."""
    for step in _STEPS[stored["format_version"] - 1 :]:
        stored = step(dict(stored))
    return stored | {"format_version": FORMAT_VERSION}
