"""Where the rows of a field lie: each has a place, and perhaps a time and labels."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from krigeflow.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Locations:
    """Rows at ``points``, with ``time`` as numbers and ``labels`` from :func:`label_codes`."""

    points: Array
    time: Array | None = None
    labels: Mapping[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Array | slice) -> "Locations":
        time = None if self.time is None else self.time[rows]
        labels = {name: codes[rows] for name, codes in self.labels.items()}
        return Locations(self.points[rows], time, labels)

    def __add__(self, other: "Locations") -> "Locations":
        """These rows and then the others, with the time and the labels that both have."""
        time = None
        if self.time is not None and other.time is not None:
            time = np.concatenate([self.time, other.time])
        shared = [name for name in self.labels if name in other.labels]
        labels = {name: np.concatenate([self.labels[name], other.labels[name]]) for name in shared}
        return Locations(np.concatenate([self.points, other.points], dtype=float), time, labels)

    @cached_property
    def places(self) -> Array:
        """A number that rows share if they lie at one place, in any set of rows."""
        # Rounding forgives the last digits of a projection, and adding zero turns −0 into 0.
        rounded = pd.DataFrame(np.round(self.points, 8) + 0.0)
        return (pd.util.hash_pandas_object(rounded, index=False).to_numpy() >> 12).astype(float)

    def by_time(self) -> list[Array]:
        """The rows of each time, from the first to the last."""
        if self.time is None:
            return [np.arange(len(self))]
        order = np.argsort(self.time, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.time[order])) + 1)


Where = Locations | Array
"""Locations, or bare points for rows that have only a place."""


def as_locations(rows: Where) -> Locations:
    """The rows as locations."""
    return rows if isinstance(rows, Locations) else Locations(rows)


def label_codes(labels: pd.Series, of_sites: pd.Series | None = None) -> Array:
    """Numbers that are equal where the labels are. A missing label matches no other.

    The codes of targets are comparable with the sites' own if ``of_sites`` is given.
    """
    parts = [labels] if of_sites is None else [of_sites, labels]
    codes = pd.factorize(np.concatenate([part.to_numpy(dtype=object) for part in parts]))[0]
    codes = np.where(codes < 0, -1 - np.arange(len(codes)), codes)
    return codes[len(codes) - len(labels) :]
