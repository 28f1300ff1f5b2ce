"""The local pivotal method (Grafström, Lundström and Schelin 2012).

Two near units pool their chances, so that one of them is either chosen or dropped. Each keeps its
chance in expectation, whichever units are paired. Pairing near ones spreads the sample.
"""

import numpy as np
from scipy.spatial import KDTree

from krigeflow.support.arrays import Array

_DECIDED = 1e-9
# More undecided units than this are paired by their order in a k-d tree, which needs no search.
_SEARCHED = 20_000


def local_pivotal(
    chances: Array, points: Array, rng: np.random.Generator, *, groups: Array | None = None
) -> Array:
    """The positions of a sample that is spread over ``points``.

    Its size, and that in each of the ``groups``, is the sum of the chances rounded up or down.
    """
    chances = np.array(chances, dtype=float)
    # On a grid, a unit has several nearest neighbours. The noise chooses among them.
    extent = np.ptp(points, axis=0).sum() or 1.0
    points = points + 1e-9 * extent * rng.standard_normal(points.shape)
    if groups is not None:
        _settle(chances, points, groups, rng)
    _settle(chances, points, np.zeros(len(points), dtype=int), rng)
    return np.flatnonzero(rng.uniform(_DECIDED, 1 - _DECIDED, len(chances)) < chances)


def _settle(chances: Array, points: Array, groups: Array, rng: np.random.Generator) -> None:
    """Pivot in place, until no group has two undecided units."""
    apart = np.column_stack([points, 2 * np.ptp(points, axis=0).sum() * groups])
    units = _undecided(chances, np.arange(len(chances)), groups)
    if len(units) > _SEARCHED:
        units = units[KDTree(apart[units], leafsize=2).indices]
        units = units[np.argsort(groups[units], kind="stable")]
    while len(units):
        if len(units) > _SEARCHED:
            first, second = _in_order(groups[units])
        else:
            first, second = _mutually_nearest(apart[units])
        _pivot(chances, units[first], units[second], rng)
        units = _undecided(chances, units, groups)


def _undecided(chances: Array, units: Array, groups: Array) -> Array:
    """Those of the units that are undecided, and not alone so in their group."""
    units = units[(chances[units] > _DECIDED) & (chances[units] < 1 - _DECIDED)]
    return units[np.bincount(groups[units])[groups[units]] > 1]


def _in_order(groups: Array) -> tuple[Array, Array]:
    """The first and second unit of each group, its third and fourth, and so on."""
    place = np.arange(len(groups)) - np.searchsorted(groups, groups)
    second = np.flatnonzero(place % 2 == 1)
    return second - 1, second


def _mutually_nearest(points: Array) -> tuple[Array, Array]:
    """The pairs in which each is the other's nearest neighbour. No unit is in two."""
    own, found = np.arange(len(points)), KDTree(points).query(points, k=2)[1]
    nearest = np.where(found[:, 0] == own, found[:, 1], found[:, 0])
    first = np.flatnonzero((nearest[nearest] == own) & (own < nearest))
    # Only exact ties can leave no such pair.
    first = first if len(first) else own[:1]
    return first, nearest[first]


def _pivot(chances: Array, first: Array, second: Array, rng: np.random.Generator) -> None:
    """One of each pair takes as much of their sum as it can hold, and the other the rest."""
    both = chances[first] + chances[second]
    high, low = np.minimum(both, 1.0), np.maximum(both - 1.0, 0.0)
    first_gains = rng.uniform(low, high) < chances[first]
    chances[first] = np.where(first_gains, high, low)
    chances[second] = np.where(first_gains, low, high)
