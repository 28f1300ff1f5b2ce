"""The geometry of Vecchia's approximation: an order, blocks, and what each is conditioned on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from krigeflow.support.arrays import Array
from krigeflow.support.compiled import compiled
from krigeflow.support.parallel import in_threads

_LEAF = 16
_FIRST_BLOCK = 64


class Blocks(NamedTuple):
    """Block k owns the points ``own[k]:own[k + 1]``, and conditions them on earlier points.

    Its ``members[starts[k]:starts[k + 1]]`` are those earlier points, and then its own.
    """

    own: Array
    starts: Array
    members: Array

    def offsets(self) -> Array:
        """Where each block's members × own weights start, when stored one after another."""
        return np.concatenate([[0], np.cumsum(np.diff(self.starts) * np.diff(self.own))])


class Tree(NamedTuple):
    """A k-d tree in which node i has the children 2i and 2i + 1, and knows its earliest point."""

    points: Array
    ranks: Array
    edges: Array
    low: Array
    high: Array
    earliest: Array


@compiled
def _select(points: Array, order: Array, axis: int, low: int, high: int, kth: int) -> None:
    """Hoare's selection: rearrange rows low to high so that none before ``kth`` is greater."""
    while low < high:
        pivot, i, j = points[kth, axis], low, high
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                for a in range(points.shape[1]):
                    points[i, a], points[j, a] = points[j, a], points[i, a]
                i, j = i + 1, j - 1
        if j < kth:
            low = i
        if kth < i:
            high = j


@compiled
def _bisect(points: Array, order: Array, edges: Array) -> None:
    pending = [(0, len(edges) - 1)]
    while pending:
        first, last = pending.pop()
        if last - first < 2:
            continue
        axis, widest = 0, 0.0
        for a in range(points.shape[1]):
            low, high = np.inf, -np.inf
            for i in range(edges[first], edges[last]):
                low, high = min(low, points[i, a]), max(high, points[i, a])
            # The margin keeps rounding from choosing between the sides of a square.
            if high - low > widest * (1 + 1e-6):
                axis, widest = a, high - low
        middle = (first + last) // 2
        _select(points, order, axis, edges[first], edges[last] - 1, edges[middle])
        pending.append((first, middle))
        pending.append((middle, last))


def partition(points: Array, cells: int) -> tuple[Array, Array]:
    """Compact cells of equal count: cell k holds the rows ``order[edges[k]:edges[k + 1]]``."""
    order, edges = np.arange(len(points)), np.arange(cells + 1) * len(points) // cells
    _bisect(np.array(points, dtype=float, order="C"), order, edges)
    return order, edges


def _central(points: Array, cells: int) -> Array:
    """A mask of the point nearest to the centre of each cell."""
    order, edges = partition(points, cells)
    counts, inside = np.diff(edges), points[order]
    centres = np.add.reduceat(inside, edges[:-1]) / counts[:, None]
    distance = ((inside - np.repeat(centres, counts, axis=0)) ** 2).sum(axis=1)
    slots = np.minimum(edges[:-1, None] + np.arange(counts.max()), edges[1:, None] - 1)
    near = distance[slots] <= distance[slots].min(axis=1, keepdims=True) * (1 + 1e-6)
    mask = np.zeros(len(points), dtype=bool)
    mask[order[edges[:-1] + near.argmax(axis=1)]] = True
    return mask


def coarse_to_fine(points: Array, size: int, thinning: int, passes: int = 1) -> tuple[Array, Array]:
    """An order of the points, and the sizes of its consecutive blocks, of about ``size``.

    One point in ``thinning``, evenly spread, comes first, itself in this order; the rest follow
    in compact blocks. As in max-min ordering, the early points carry the long-range dependence.
    With several ``passes``, each takes blocks that lie apart.
    """
    if len(points) <= _FIRST_BLOCK:
        return np.arange(len(points)), np.array([len(points)] if len(points) else [], dtype=int)
    central = _central(points, -(-len(points) // thinning))
    coarse, fine = np.flatnonzero(central), np.flatnonzero(~central)
    head, sizes = coarse_to_fine(points[coarse], size, thinning, passes)
    tail, edges = partition(points[fine], -(-len(fine) // size))
    counts = np.diff(edges)
    turn = np.arange(len(counts)) % passes
    tail = tail[np.argsort(turn.repeat(counts), kind="stable")]
    counts = counts[np.argsort(turn, kind="stable")]
    return np.concatenate([coarse[head], fine[tail]]), np.concatenate([sizes, counts])


def build_tree(points: Array) -> Tree:
    """The tree of points that stand in their order."""
    leaves = 1 << ((len(points) - 1) // _LEAF).bit_length()
    ranks, edges = partition(points, leaves)
    inside = points[ranks]

    def by_node(extreme: np.ufunc, values: Array) -> Array:
        levels = [extreme.reduceat(values, edges[:-1])]
        while len(levels[-1]) > 1:
            levels.append(extreme(levels[-1][::2], levels[-1][1::2]))
        return np.concatenate([levels[-1], *levels[::-1]])

    low, high = by_node(np.minimum, inside), by_node(np.maximum, inside)
    return Tree(inside, ranks, edges, low, high, by_node(np.minimum, ranks))


@compiled
def _nearest(tree: Tree, point: Array, limit: int, found: Array, distances: Array) -> None:
    """Put in ``found`` the nearest points before ``limit``, within the squared ``distances``."""
    points, ranks, edges, low, high, earliest = tree
    leaves, last = len(edges) - 1, len(found) - 1
    nodes, gaps = np.ones(64, np.int64), np.zeros(64)
    top = 1
    while top:
        top -= 1
        node = nodes[top]
        if gaps[top] >= distances[last] or earliest[node] >= limit:
            continue
        if node < leaves:
            left = right = 0.0
            for a in range(len(point)):
                x = point[a]
                left += max(low[2 * node, a] - x, x - high[2 * node, a], 0.0) ** 2
                right += max(low[2 * node + 1, a] - x, x - high[2 * node + 1, a], 0.0) ** 2
            nearer = 2 * node + (right < left)
            nodes[top], gaps[top] = nearer ^ 1, max(left, right)
            nodes[top + 1], gaps[top + 1] = nearer, min(left, right)
            top += 2
            continue
        for i in range(edges[node - leaves], edges[node - leaves + 1]):
            distance = 0.0
            for a in range(len(point)):
                distance += (points[i, a] - point[a]) ** 2
            if ranks[i] < limit and distance < distances[last]:
                slot = last
                while slot and distances[slot - 1] > distance:
                    distances[slot], found[slot] = distances[slot - 1], found[slot - 1]
                    slot -= 1
                distances[slot], found[slot] = distance, ranks[i]


@compiled
def _unions(
    tree: Tree, points: Array, own: Array, limits: Array, counts: Array, reach: float
) -> tuple[Array, Array]:
    taken = np.full(len(tree.ranks), -1, np.int32)
    room = (own[1:] - own[:-1]) * counts.sum()
    union = np.empty(np.minimum(room, len(taken)).sum(), np.int32)
    sizes, end = np.zeros(len(limits), np.int64), 0
    for block in range(len(limits)):
        for search in range(len(counts)):
            limit = limits[block, search]
            found = np.arange(min(counts[search], limit))
            distances = np.empty(len(found))
            for i in range(own[block], own[block + 1]):
                if len(found) and (len(found) < limit or reach < np.inf):
                    found[:], distances[:] = -1, reach**2
                    _nearest(tree, points[i], limit, found, distances)
                for j in found:
                    if j >= 0 and taken[j] != block:
                        taken[j], union[end] = block, j
                        sizes[block], end = sizes[block] + 1, end + 1
    return union[:end].copy(), sizes


def neighbourhoods(
    tree: Tree,
    points: Array,
    own: Array,
    limits: Array,
    counts: Sequence[int],
    reach: float = np.inf,
) -> tuple[Array, Array]:
    """For each block of points, the union of their neighbours in the tree, and its size.

    Search s gives each point of block k its ``counts[s]`` nearest before ``limits[k, s]``,
    and within ``reach``.
    """
    wanted = np.array(counts)
    pieces = in_threads(
        lambda a, b: _unions(tree, points, own[a : b + 1], limits[a:b], wanted, reach),
        0,
        len(limits),
    )
    unions, sizes = zip(*pieces, strict=True)
    return np.concatenate(unions), np.concatenate(sizes)


def condition(
    points: Array, own: Array, neighbours: int, more: Sequence[Sequence[Array]] = ()
) -> Blocks:
    """Condition each block on the ``neighbours`` nearest earlier points of each of its points.

    Each of ``more`` has further earlier points for every block.
    """
    limits = own[:-1].reshape(-1, 1)
    earlier, sizes = neighbourhoods(build_tree(points), points, own, limits, [neighbours])
    if more:
        nearest = np.split(earlier, np.cumsum(sizes)[:-1])
        sets = [merge(parts) for parts in zip(*more, nearest, strict=True)]
        earlier, sizes = np.concatenate(sets), np.array([len(each) for each in sets])
    ends = np.repeat(np.cumsum(sizes), np.diff(own))
    members = np.insert(earlier, ends, np.arange(own[0], own[-1]))
    return Blocks(own, np.concatenate([[0], np.cumsum(sizes + np.diff(own))]), members)


def merge(parts: Sequence[Array]) -> Array:
    """The union of some sets of points, in the order in which they first appear."""
    joined = np.concatenate(parts)
    return joined[np.sort(np.unique(joined, return_index=True)[1])]
