"""Match labels that are spelt in different ways."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable

import pandas as pd

from krigeflow.support.columns import tidy

TRUTH = {"true": 1.0, "false": 0.0}


def unused(name: str, taken: Iterable[object], suffix: str = "_input") -> str:
    """``name``, extended until it differs from all that are ``taken`` in more than letter case."""
    known = {str(each).casefold() for each in taken}
    while name.casefold() in known:
        name += suffix
    return name


def label(value: object) -> str:
    """A value as text, with no fraction on a whole number."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, pd.Timestamp):
        return str(value.tz_localize(None)).removesuffix(" 00:00:00")
    return str(value)


def label_key(value: object) -> str | float:
    """What spellings of one value share: 7, 7.0 and "007"; "Oak" and "oak"; TRUE and 1."""
    text = tidy(label(value) if isinstance(value, pd.Timestamp) else value).casefold()
    if text in TRUTH:
        return TRUTH[text]
    try:
        number = float(text.replace(",", ".")) if "_" not in text and len(text) < 25 else math.nan
    except ValueError:
        return text
    exact = math.isfinite(number) and abs(number) < 2**53
    return number if exact else text


def likeness(value: object) -> str | float:
    """What a label shares with a slip of it: "North." with "North", "Süd-Ost" with "Sud Ost"."""
    key = label_key(value)
    if isinstance(key, float):
        return key
    letters = re.sub(r"(?<=[a-z])[\u0300-\u036f]+", "", unicodedata.normalize("NFKD", key))
    return re.sub(r"(?<=[^\W\d])[ _.-]+(?=\w)", "", letters).strip(" .,;:'\"") or key


def matching(value: object, levels: Collection[object]) -> list[object]:
    """The levels that ``value`` may mean: itself if it is one, else its other spellings."""
    if same := [level for level in levels if label(level) == label(value)]:
        return same
    return [level for level in levels if label_key(level) == label_key(value)]


def spelt_like(column: pd.Series, model: pd.Series) -> pd.Series:
    """The column as text, each value spelt as in ``model`` where that is unambiguous."""
    levels = model.dropna().unique().tolist()
    by_key: dict[str | float, list[str]] = {}
    for level in levels:
        by_key.setdefault(label_key(level), []).append(label(level))
    spelt = {}
    for value in column.dropna().unique().tolist():
        same = by_key.get(label_key(value), [])
        spelt[value] = same[0] if len(same) == 1 else label(value)
    return column.astype(object).map(spelt).astype(object)
