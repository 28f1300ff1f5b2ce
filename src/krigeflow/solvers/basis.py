"""The low-rank part of the field: what its values at a few knots say about it everywhere."""

import numpy as np
from scipy.linalg import lapack

from krigeflow.arrays import Array
from krigeflow.kernels import Kernel
from krigeflow.solvers import loops, ordering, tables
from krigeflow.solvers.compiled import in_threads
from krigeflow.solvers.dense import cholesky

# Any noise at the knots gives a valid split of the field. This much keeps both parts well
# conditioned, where a kernel is smooth or a site lies on a knot.
_KNOT_NOISE = 1e-4


def place_knots(points: Array, count: int) -> Array:
    """The centres of cells that hold equally many points."""
    order, edges = ordering.partition(points, count)
    return np.add.reduceat(points[order], edges[:-1]) / np.diff(edges)[:, None]


def inverse_root(matrix: Array) -> Array:
    """An upper triangle T with TT′ = ``matrix``⁻¹."""
    return lapack.dtrtri(cholesky(matrix), lower=True)[0].T


class Basis:
    """Functions V with VV′ = ρ(·, knots) ρ(knots, knots)⁻¹ ρ(knots, ·), of scaled points."""

    def __init__(self, kernel: Kernel, knots: Array, sites: Array) -> None:
        self.kernel, self.table = kernel, tables.correlation_table(kernel)
        self._knots = tables.scaled_points(kernel, knots)
        among = loops.between(self.table, tables.PLAIN, self._knots, self._knots)
        self._root = inverse_root(among + _KNOT_NOISE * np.eye(len(knots)))
        self.sites = tables.scaled_points(kernel, sites)
        self.at_sites = np.empty((len(sites), len(knots)))

        def fill(start: int, stop: int) -> None:
            self.at_sites[start:stop] = self.at(self.sites[start:stop])

        in_threads(fill, 0, len(sites), smallest=1000)

    def at(self, points: Array) -> Array:
        """V: points × knots."""
        return loops.between(self.table, tables.PLAIN, points, self._knots) @ self._root

    def fill_shift(self, table: Array, terms: Array, out: Array) -> None:
        """The Z at the sites for which a derivative of the kernel changes VV′ by ZV′ + VZ′."""
        among = self._root.T @ loops.between(table, terms, self._knots, self._knots) @ self._root

        def fill(start: int, stop: int) -> None:
            cross = loops.between(table, terms, self.sites[start:stop], self._knots)
            out[start:stop] = cross @ self._root - self.at_sites[start:stop] @ (among / 2)

        in_threads(fill, 0, len(out), smallest=1000)
