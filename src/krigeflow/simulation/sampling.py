"""Ways to choose the plots of a survey from all the units of a population."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from krigeflow.problems import InputError
from krigeflow.support import columns
from krigeflow.support.arrays import Array
from krigeflow.survey.zones import labels_of

ZONE, STRATUM = "(zone)", "(stratum)"
_MIN_IN_STRATUM = 2


def equal_parts(values: Array, count: int) -> Array:
    """Each row's part, from 0, when the rows are cut by their values into equally many."""
    return np.argsort(np.argsort(values, kind="stable")) * count // len(values)


def nine_blocks(xy: Array) -> Array:
    """Zones of equally many units: thirds in x, and each in thirds by y."""
    thirds = equal_parts(xy[:, 0], 3)
    zones = 3 * thirds
    for third in range(3):
        zones[thirds == third] += equal_parts(xy[thirds == third, -1], 3)
    return zones + 1


class Scheme(Protocol):
    """A way to sample."""

    def order(self, units: pd.DataFrame, xy: Array, plots: int, rng: np.random.Generator) -> Array:
        """The units' positions in a random order, of which the first ``plots`` are measured."""


class AtRandom:
    """A simple random sample."""

    def order(self, units: pd.DataFrame, xy: Array, plots: int, rng: np.random.Generator) -> Array:
        return rng.permutation(len(units))


@dataclass(frozen=True)
class InStrata:
    """A simple random sample in each stratum, at relative ``rates``.

    The strata are a column's labels in their sorted order, or equal parts by its numbers.
    """

    column: str
    rates: tuple[float, ...]

    def strata(self, units: pd.DataFrame) -> Array:
        """Each unit's stratum, from 0."""
        labels = labels_of(units, self.column, "each unit needs a stratum.")
        if labels.nunique() == len(self.rates):
            return pd.factorize(units[self.column], sort=True)[0]
        if not pd.api.types.is_numeric_dtype(units[self.column]):
            raise InputError(
                f"{columns.source(units)}: '{self.column}' has {labels.nunique()} labels, and "
                f"there are {len(self.rates)} 'rates'. Give one for each, in their sorted order."
            )
        return equal_parts(units[self.column].to_numpy(), len(self.rates))

    def order(self, units: pd.DataFrame, xy: Array, plots: int, rng: np.random.Generator) -> Array:
        strata = self.strata(units)
        sizes = np.bincount(strata)
        ends = np.cumsum(sizes * self.rates)
        counts = np.diff(np.round(plots * ends / ends[-1]), prepend=0).astype(int)
        if (counts > sizes).any() or counts.min() < _MIN_IN_STRATUM:
            raise InputError(
                f"These 'rates' ask for {counts.tolist()} plots from strata of {sizes.tolist()} "
                f"units. Each must give at least {_MIN_IN_STRATUM}, and no more than it has."
            )
        order = rng.permutation(len(units))
        rank = pd.Series(strata[order]).groupby(strata[order]).cumcount().to_numpy()
        return order[np.argsort(rank >= counts[strata[order]], kind="stable")]


@dataclass(frozen=True)
class AlongTransects:
    """Every unit of ``count`` strips, chosen at random from strips that run from south to north."""

    count: int

    def order(self, units: pd.DataFrame, xy: Array, plots: int, rng: np.random.Generator) -> Array:
        if self.count > plots:
            raise InputError(f"There are {self.count} 'transects' for only {plots} 'plots'.")
        # The strips start at a random unit and wrap around, so that each unit has the same chance.
        line = np.roll(np.lexsort(xy.T[::-1]), rng.integers(len(units)))
        strips = np.arange(len(units)) * self.count // plots
        whole = len(units) * self.count // plots
        rank = np.append(rng.permutation(whole), whole)
        return line[np.argsort(rank[strips], kind="stable")]


def split(
    units: pd.DataFrame,
    xy: Array,
    scheme: Scheme,
    plots: int,
    rng: np.random.Generator,
    *,
    cells: int | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The measured units, and at most ``cells`` others, with ``ZONE`` and any ``STRATUM``."""
    units = units.assign(**{ZONE: nine_blocks(xy)})
    if isinstance(scheme, InStrata):
        units[STRATUM] = scheme.strata(units)
    order = scheme.order(units, xy, plots, rng)
    return units.iloc[np.sort(order[:plots])], units.iloc[np.sort(order[plots:][:cells])]
