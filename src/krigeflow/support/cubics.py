"""A smooth function as a table of cubic pieces, which a compiled loop reads in nanoseconds.

Numba checks a cached loop against its own file alone, so edit this one with those that use it.
"""

from collections.abc import Callable

import numpy as np

from krigeflow.support.arrays import Array
from krigeflow.support.compiled import compiled

# There are 32 pieces to each power of two, from 2⁻⁶⁴ to 2¹⁰.
_SHIFT = 52 - 5
_FIRST, _END = (int(np.float64(x).view(np.int64)) >> _SHIFT for x in (2.0**-64, 2.0**10))
_NODES = np.array([0.0, 0.25, 0.75, 1.0])


def nodes(edges: Array) -> Array:
    """Where a function must be known: a row for each piece between the ``edges``."""
    return edges[:-1, None] + np.diff(edges)[:, None] * _NODES


def through(values: Array) -> Array:
    """From the values at the :func:`nodes`, each piece's coefficients in a position from 0 to 1."""
    table = (values - values[:, :1]) @ np.linalg.inv(np.vander(_NODES, increasing=True)).T
    table[:, 0] = values[:, 0]
    return table


def octaves(first: int, end: int, shift: int) -> Array:
    """The edges of pieces that follow a float's leading bits, and so are found by a shift."""
    return (np.arange(first, end + 1, dtype=np.int64) << shift).view(np.float64)


def tabulate(function: Callable[[Array], Array]) -> Array:
    """For :func:`read`, a function of positive numbers, which may be singular at zero."""
    x = nodes(octaves(_FIRST, _END, _SHIFT))
    return through(function(x.ravel()).reshape(x.shape))


@compiled
def piece(table: Array, number: int, t: float) -> float:
    """One piece at the position t."""
    k = np.uint64(number)
    return table[k, 0] + t * (table[k, 1] + t * (table[k, 2] + t * table[k, 3]))


@compiled
def read(table: Array, x: float) -> float:
    """The function at x, or at the nearer end of the table."""
    bits = min(max(int(np.float64(x).view(np.int64)), _FIRST << _SHIFT), (_END << _SHIFT) - 1)
    return piece(table, (bits >> _SHIFT) - _FIRST, (bits & ((1 << _SHIFT) - 1)) * 2.0**-_SHIFT)
