"""Match column names and labels that are spelt in different ways."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable

import pandas as pd

TRUTH = {"true": 1.0, "false": 0.0}


def tidy(name: object) -> str:
    """A header without stray blanks, and with each accent in its composed form."""
    return " ".join(unicodedata.normalize("NFC", str(name)).replace("\u200b", "").split())


def name_key(name: object) -> str:
    """What two spellings of one column name have in common."""
    return re.sub(r"[ _.-]+", " ", tidy(name).casefold())


def spellings(name: str, present: Collection[str]) -> list[str]:
    """The columns that ``name`` may mean: itself if it is there, else its other spellings."""
    return [name] if name in present else [c for c in present if name_key(c) == name_key(name)]


def respelt(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """A copy of the table, in which each of the columns that it has is spelt as given."""
    found = {name: spellings(name, table.columns) for name in names}
    return table.rename(columns={own[0]: name for name, own in found.items() if len(own) == 1})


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
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def label_key(value: object) -> str | float:
    """What spellings of one value share: 7, 7.0 and "007"; "Oak" and "oak"; TRUE and 1."""
    text = tidy(value).casefold()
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
    letters = re.sub(r"(?<=[a-z])[\u0300-\u036f]+", "", unicodedata.normalize("NFD", key))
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
