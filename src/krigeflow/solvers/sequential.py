"""The noise-free field at many places, as a sequence of conditional distributions."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from krigeflow.arrays import Array
from krigeflow.kernels import Kernel
from krigeflow.solvers import loops, ordering, tables
from krigeflow.solvers.base import Factor, Sampler, SingularCovarianceError
from krigeflow.solvers.compiled import in_threads

_BLOCK = 24
_NEIGHBOURS = 16
_THINNING = 4
_FEW_PLACES = 250
_BLOCKS_AT_ONCE = 1024
# Under a very smooth kernel, a block that extrapolates from the last one magnifies its errors.
# Passes keep such chains short, and white noise of this share of the variance damps them.
_PASSES = 4
_JITTER = 1e-6


def _places(points: Array) -> tuple[Array, Array]:
    """The first row at each distinct place, and each row's place."""
    order = np.lexsort(points.T)
    new = np.ones(len(points), dtype=bool)
    new[1:] = np.diff(points[order], axis=0).any(axis=1)
    place = np.empty(len(points), dtype=int)
    place[order] = np.cumsum(new) - 1
    return order[new], place


class FieldSequence:
    """A field at ``points``, coarse to fine, after the first ``known`` points.

    Without noise, near neighbours screen off the rest, so a few of them are enough.
    """

    def __init__(self, points: Array, known: int = 0) -> None:
        rows, place = _places(points)
        given, new = np.flatnonzero(rows < known), np.flatnonzero(rows >= known)
        order, sizes = ordering.coarse_to_fine(points[rows[new]], _BLOCK, _THINNING, _PASSES)
        places = np.concatenate([given, new[order]])
        position = np.empty_like(places)
        position[places] = np.arange(len(places))
        self._given_rows, self._positions = rows[given], position[place[known:]]
        self._points = points[rows[places]] - points[rows[0]]
        own = len(given) + np.concatenate([[0], np.cumsum(sizes)])
        neighbours = _NEIGHBOURS if len(places) > _FEW_PLACES else len(places)
        self._blocks = ordering.condition(self._points, own, neighbours)
        self._offsets = self._blocks.offsets()

    def _stretches(
        self, kernel: Kernel, *, backward: bool = False
    ) -> Iterator[tuple[Array, Array, int, int]]:
        """The offsets and weights of one stretch of blocks after another, at unit variance."""
        field = loops.Field(
            tables.scaled_points(kernel, self._points),
            tables.correlation_table(kernel),
            np.empty((len(self._points), 0)),
            1.0,
            np.full(len(self._points), _JITTER),
        )
        count = len(self._offsets) - 1
        for first in range(0, count, _BLOCKS_AT_ONCE)[:: -1 if backward else 1]:
            last = min(first + _BLOCKS_AT_ONCE, count)
            offsets = self._offsets - self._offsets[first]
            weights = np.empty(offsets[last])
            work = partial(loops.factorise, field, self._blocks, offsets, weights)
            if np.isnan(sum(in_threads(work, first, last))):
                raise SingularCovarianceError
            yield offsets, weights, first, last

    def draw(
        self, kernel: Kernel, variance: float, known: Array, rng: np.random.Generator
    ) -> Array:
        """The field at the other points, for each column of its values at the known points."""
        given = len(self._given_rows)
        values = np.empty((len(self._points), known.shape[1]))
        values[:given] = known[self._given_rows]
        rng.standard_normal(out=values[given:])
        values[given:] *= np.sqrt(variance)
        for offsets, weights, first, last in self._stretches(kernel):
            loops.colour(self._blocks, offsets, weights, values, first, last)
        return values.take(self._positions, axis=0)

    def variance(self, kernel: Kernel, coefficients: Array) -> Array:
        """c′Kc for each row c of coefficients on the points, of which none may be known."""
        rows = np.arange(len(self._positions))
        merge = csr_array((np.ones(len(rows)), (self._positions, rows)))
        values = merge @ coefficients.T
        for offsets, weights, first, last in self._stretches(kernel, backward=True):
            loops.colour_transposed(self._blocks, offsets, weights, values, first, last)
        return np.einsum("ij,ij->j", values, values)


class SequentialSampler(Sampler):
    """Draws the field at the sites, then extends it to the targets in linear time and memory."""

    name = "sequential"

    def __init__(self, points: Array, targets: Array) -> None:
        self._sequence = FieldSequence(np.concatenate([points, targets], dtype=float), len(points))

    def draw(self, factor: Factor, values: Array, rng: np.random.Generator) -> Array:
        covariance = factor.covariance
        at_sites = factor.simulate_sites(values, rng)
        return self._sequence.draw(covariance.kernel, covariance.variance, at_sites, rng)
