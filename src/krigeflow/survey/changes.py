"""Which totals are set against which: each time against earlier ones, and any named periods."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from krigeflow.field.times import Times
from krigeflow.problems import InputError
from krigeflow.support.arrays import Array
from krigeflow.support.spelling import label
from krigeflow.survey.zones import Region

Compare = Mapping[str, Sequence[Any]]
"""For a comparison's name, two periods. Each is a time or a list of times."""

CHANGES = [f"{name}{end}" for name in ("difference", "ratio") for end in ("", "_lower", "_upper")]


class Comparisons(NamedTuple):
    """For each of the ``keys``, the totals' weights in the means ``now`` and ``then``."""

    keys: pd.DataFrame
    now: sparse.csr_array
    then: sparse.csr_array

    @classmethod
    def of(cls, region: Region, times: Times, compare: Compare | None = None) -> "Comparisons":
        """Each zone at each time against the time before, the survey before and the first time.

        Periods follow under their name as ``comparison``, in the zones that all their times have.
        """
        numbers, rows = region.numbers[region.part_of], region.keys.groupby("zone", sort=False)
        found = [
            (zone, "", [now], [then])
            for zone, own in rows.indices.items()
            for now, then in _usual(own, np.isin(numbers[own], times.numbers))
        ]
        for name, periods in _checked(compare, region, times).items():
            for zone, own in rows.indices.items():
                now, then = (own[np.isin(numbers[own], each)].tolist() for each in periods)
                if len(now) + len(then) == sum(map(len, periods)):
                    found.append((zone, name, now, then))
        zones, names, later, earlier = ([each[k] for each in found] for k in range(4))
        keys = pd.DataFrame(
            {"zone": zones, "time": _labels(region, later), "since": _labels(region, earlier)}
        )
        keys = keys.assign(comparison=names) if compare else keys
        return cls(keys, _means(later, len(numbers)), _means(earlier, len(numbers)))


def _usual(rows: Array, surveyed: Array) -> Iterator[tuple[int, int]]:
    for k in range(1, len(rows)):
        surveys = rows[:k][surveyed[:k]]
        for earlier in dict.fromkeys([rows[k - 1], *surveys[-1:], *surveys[:1], rows[0]]):
            yield rows[k], earlier


def _checked(compare: Compare | None, region: Region, times: Times) -> dict[str, list[Array]]:
    """Each comparison's periods, as numbers."""
    pairs = compare.values() if isinstance(compare, Mapping) else [compare] * (compare is not None)
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs) or (
        compare and not isinstance(compare, Mapping)
    ):
        raise InputError(
            f"'compare' is {compare!r}, but must be like {{name: [[2021, 2022], 2019]}}."
        )
    found: dict[str, list[Array]] = {}
    for name, pair in (compare or {}).items():
        for numbers, labels in map(times.listed, pair):
            if len(unknown := labels[~np.isin(numbers, region.numbers)]):
                raise InputError(
                    f"In 'compare', '{name}' has the time {label(unknown.iloc[0])}, which has no "
                    "total. Correct it, or list it under 'times'."
                )
            found.setdefault(name, []).append(numbers)
    return found


def _labels(region: Region, periods: list[Any]) -> Any:
    """The times as they are, or as text if any period has several."""
    times = region.keys["time"]
    if all(len(rows) == 1 for rows in periods):
        return times.array[[rows[0] for rows in periods]]
    return [", ".join(map(label, times.iloc[rows])) for rows in periods]


def _means(periods: list[Any], totals: int) -> sparse.csr_array:
    counts = np.array([len(rows) for rows in periods], dtype=int)
    rows, ends = np.concatenate([np.empty(0, dtype=int), *periods]), np.append(0, counts.cumsum())
    return sparse.csr_array(
        (np.repeat(1 / counts, counts), rows, ends), shape=(len(counts), totals)
    )
