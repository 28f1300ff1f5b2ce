"""The levels of a factor, and how the labels of another table are matched to them."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from krigeflow.support.arrays import Array


@dataclass(frozen=True)
class Coded:
    """A factor with the ``contrasts`` that ``C()`` gave it."""

    values: pd.Series
    contrasts: Any
    spans_intercept: bool


def levels_of(values: pd.Series, *, unused: bool = False) -> list[Any]:
    """The levels that occur, or also the ``unused``: in the order of the categories, or sorted."""
    factor = pd.Categorical(values)
    found = (factor if unused else factor.remove_unused_categories()).categories.tolist()
    if all(isinstance(level, float) and level.is_integer() for level in found):
        return [int(level) for level in found]
    return list(dict.fromkeys(map(_rounded, found)))


def codes(values: Iterable[Any], levels: Sequence[Any]) -> Array:
    """The place of each value among the levels, or −1. So 1, 1.0, "1" and TRUE are one level."""
    which, distinct = pd.Series(values).factorize()
    exact = {level: k for k, level in enumerate(levels)}
    meanings = [_meaning(level) for level in levels]
    alike = {m: k for k, m in enumerate(meanings)}
    if len(alike) < len(levels):
        counts = Counter(meanings)
        alike = {m: k for m, k in alike.items() if counts[m] == 1}
    places = [exact.get(value, alike.get(_meaning(value), -1)) for value in distinct]
    return np.array([*places, -1], dtype=int)[which]


def are_truths(values: pd.Series) -> bool:
    """Whether all the values are true or false, which a file gives as text."""
    return all(str(value).lower() in ("true", "false") for value in values.unique())


def _rounded(label: Any) -> Any:
    """As in R, numbers that agree in 15 digits are one level: 0.1 + 0.2 is 0.3."""
    return float(f"{label:.15g}") if isinstance(label, float) and label % 1 else label


def _meaning(label: Any) -> Hashable:
    text = str(_rounded(label))
    if text.lower() in ("true", "false"):
        return int(text.lower() == "true")
    # A code such as 007 is not the number 7, nor is 3.10 the number 3.1.
    if re.fullmatch(r"0\d+|\d+\.\d*[1-9]0+", text):
        return text
    try:
        return float(text) if "." in text or isinstance(label, float) else int(text)
    except ValueError:
        return text.removesuffix(" 00:00:00")
