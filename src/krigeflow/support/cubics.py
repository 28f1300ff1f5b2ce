"""A smooth function as a table of cubic pieces, which is read in nanoseconds."""

import numpy as np

from krigeflow.support.arrays import Array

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


def piece(table: Array, number: int, t: float) -> float:
    """One piece at the position t, for a loop to compile."""
    k = np.uint64(number)
    return table[k, 0] + t * (table[k, 1] + t * (table[k, 2] + t * table[k, 3]))


def evaluate(table: Array, positions: Array) -> Array:
    """The function at positions whose whole part is the number of a piece."""
    number = positions.astype(np.intp)
    t, (*lower, result) = positions - number, (each.take(number) for each in table.T)
    for coefficients in reversed(lower):
        result *= t
        result += coefficients
    return result
