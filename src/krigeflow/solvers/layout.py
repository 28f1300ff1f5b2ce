"""The sites as Vecchia's approximation sees them, which depends on their places alone."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from krigeflow.arrays import Array
from krigeflow.solvers import ordering
from krigeflow.solvers.basis import place_knots
from krigeflow.solvers.sequential import FieldSequence

_BLOCK = 32
_THINNING = 64
_KNOTS = 64


class Layout:
    """The sites in ``order``, relative to an ``origin``, with their blocks and the knots."""

    def __init__(self, sites: Array, neighbours: int) -> None:
        # Sorting first makes the approximation the same for any order of the rows.
        rows = np.lexsort(sites.T)
        self.sites, self.origin = sites, sites[rows[0]].astype(float)
        order, sizes = ordering.coarse_to_fine(sites[rows] - self.origin, _BLOCK, _THINNING)
        self.order, self._neighbours = rows[order], neighbours
        self.position = np.argsort(self.order)
        self.points = sites[self.order] - self.origin
        self.blocks = ordering.condition(self.points, np.cumsum([0, *sizes]), neighbours)
        self.offsets = self.blocks.offsets()
        self.knots = place_knots(self.points, min(_KNOTS, 1 + len(sites) // 8))

    @cached_property
    def sequence(self) -> FieldSequence:
        """The noise-free field at the sites, in their own order."""
        return FieldSequence(self.sites)

    @cached_property
    def _tiles(self) -> tuple[KDTree, Array, list[Array]]:
        size = len(self.points)
        order, edges = ordering.partition(self.points, -(-size // _BLOCK))
        # The coarse sites reach across gaps in the network.
        limits = np.tile([size, size // _THINNING], (len(edges) - 1, 1))
        counts = [3 * self._neighbours, self._neighbours]
        tree, inside = ordering.build_tree(self.points), self.points[order]
        members, sizes = ordering.neighbourhoods(tree, inside, edges, limits, counts)
        tile = np.repeat(np.arange(len(sizes)), np.diff(edges))
        return KDTree(inside), tile, np.split(members, np.cumsum(sizes)[:-1])

    def surroundings(self, targets: Array) -> list[tuple[Array, Array]]:
        """Groups of rows of ``targets``, each with the positions of the sites that predict it.

        A target goes by its nearest site, so the other targets have no bearing on it.
        """
        tree, tile_of_site, members = self._tiles
        tile = tile_of_site[tree.query(targets - self.origin)[1]]
        order = np.argsort(tile, kind="stable")
        tiles, starts = np.unique(tile[order], return_index=True)
        groups = np.split(order, starts)[1:]
        return [(rows, members[k]) for rows, k in zip(groups, tiles, strict=True)]
