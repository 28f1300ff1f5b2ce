"""The noise-free field at many places, as a sequence of conditional distributions."""

from functools import partial

import numpy as np

from krigeflow.field.kernels import Kernel
from krigeflow.field.solvers import loops, ordering, tables
from krigeflow.field.solvers.base import SingularCovarianceError
from krigeflow.field.terms import Term
from krigeflow.support.arrays import Array
from krigeflow.support.parallel import in_threads
from krigeflow.support.streams import fill_with_normals

_BLOCK = 24
_NEIGHBOURS = 16
_THINNING = 4
_FEW_PLACES = 250
_BLOCKS_AT_ONCE = 1024
# For all the recent roots together, and for a single one that serves draw after draw.
_KEPT_BYTES, _KEPT_ALONE = 100_000_000, 1_000_000_000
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

    Without noise, near neighbours screen off the rest, so a few of them are enough. The sequence
    starts with the places of the rows ``given``, and has the other rows at ``positions``.
    """

    def __init__(self, points: Array, known: int = 0) -> None:
        rows, place = _places(points)
        given, new = np.flatnonzero(rows < known), np.flatnonzero(rows >= known)
        order, sizes = ordering.coarse_to_fine(points[rows[new]], _BLOCK, _THINNING, _PASSES)
        places = np.concatenate([given, new[order]])
        position = np.empty_like(places)
        position[places] = np.arange(len(places))
        self.given, self.positions = rows[given], position[place[known:]]
        self._points = points[rows[places]] - points[rows[0]]
        own = len(given) + np.concatenate([[0], np.cumsum(sizes)])
        neighbours = _NEIGHBOURS if len(places) > _FEW_PLACES else len(places)
        self._blocks = ordering.condition(self._points, own, neighbours)
        self._bytes = 8 * int(self._blocks.offsets()[-1])
        self._recent: dict[Kernel, Root] = {}
        self._last: Kernel | None = None

    def __len__(self) -> int:
        return len(self._points)

    def recent_root(self, kernel: Kernel, *, keep: bool) -> "Root":
        """As :meth:`root`, but a kernel that comes again costs nothing, where memory allows."""
        again, self._last = kernel == self._last, kernel
        room = _KEPT_BYTES // (self._bytes + 1_000_000) or int(again and self._bytes < _KEPT_ALONE)
        if not room:
            self._recent.clear()
            return self.root(kernel, keep=keep)
        kept = self._recent.pop(kernel, None)
        self._recent[kernel] = kept or self.root(kernel, keep=True)
        if len(self._recent) > room:
            del self._recent[next(iter(self._recent))]
        return self._recent[kernel]

    def root(self, kernel: Kernel, *, keep: bool = False) -> "Root":
        """The square root of the kernel. One that is used often should ``keep`` its weights."""
        field = loops.Field(
            tables.scaled(Term(kernel), self._points),
            tables.correlations([Term(kernel)]),
            np.ones(1),
            np.empty((len(self), 0)),
            np.zeros(2, dtype=int),
            np.full(len(self), _JITTER),
            np.full(len(self), tables.FLOOR),
        )
        return Root(field, self._blocks, keep)

    def draw(
        self, kernel: Kernel, variance: float, known: Array, rng: np.random.Generator
    ) -> Array:
        """The field at the other points, for each column of its values at the known points."""
        given = len(self.given)
        values = np.empty((len(self), known.shape[1]))
        values[:given] = known[self.given]
        fill_with_normals(values[given:], rng, np.sqrt(variance))
        return self.recent_root(kernel, keep=False).colour(values).take(self.positions, axis=0)


class Root:
    """L with LL′ ≈ K, in a sequence's order. Its methods overwrite the values, and return them."""

    def __init__(self, field: loops.Field, blocks: ordering.Blocks, keep: bool) -> None:
        self._field, self._blocks, self._offsets = field, blocks, blocks.offsets()
        self._firsts = range(0, len(self._offsets) - 1, _BLOCKS_AT_ONCE)
        self._kept = {first: self._factorise(first) for first in self._firsts if keep}

    def _factorise(self, first: int) -> tuple[Array, Array, int]:
        """The offsets, the weights and the end of one stretch of blocks."""
        last = min(first + _BLOCKS_AT_ONCE, len(self._offsets) - 1)
        offsets = self._offsets - self._offsets[first]
        weights = np.empty(offsets[last])
        work = partial(loops.factorise, self._field, self._blocks, offsets, weights)
        if np.isnan(sum(in_threads(work, first, last))):
            raise SingularCovarianceError
        return offsets, weights, last

    def colour(self, values: Array) -> Array:
        """The field that has these innovations, after its own values at the known places."""
        for first in self._firsts:
            offsets, weights, last = self._kept.get(first) or self._factorise(first)
            loops.colour(self._blocks, offsets, weights, values, first, last)
        return values

    def transposed(self, values: Array) -> Array:
        """L′ values, where no place is known."""
        for first in reversed(self._firsts):
            offsets, weights, last = self._kept.get(first) or self._factorise(first)
            loops.colour_transposed(self._blocks, offsets, weights, values, first, last)
        return values
