"""The joint covariance of all variables, built from the conditional ones.

Each variable is its own independent innovation W plus the action of its causes. Unrolled,

    Y_q(s) = Σ_k [ direct_qk W_k(s) + Σ_nodes spread_qk(s, v) W_k(v) ],

where a path of pointwise edges adds to ``direct`` and any other path to ``spread``. The
covariance is a sum over k of quadratic forms in one kernel, and so valid on any mesh.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np

from krigeflow.causal.interactions import Diffuse, Interaction
from krigeflow.causal.mesh import Nodes, Places
from krigeflow.field.kernels import Kernel
from krigeflow.support.arrays import Array, blocks

Edge = tuple[int, int]
EdgeValues = tuple[tuple[Edge, tuple[tuple[str, float], ...]], ...]

_CACHED_NODES = 2000
_CACHED_STATES = 5


@dataclass(frozen=True)
class State:
    """A value for every parameter of the covariance. ``noise`` is the errors' at one site."""

    kernels: tuple[Kernel, ...]
    variances: Array
    edges: EdgeValues
    noise: Array


@dataclass(frozen=True)
class Loading:
    """How the variables at some places load on one innovation; ``active`` indexes the nodes."""

    direct: dict[int, float]
    spread: dict[int, Array]
    active: Array


class Network:
    """The graph on a mesh. Matrices run through the places within each variable in turn.

    With ``marginal``, the blocks between different variables are zero.
    """

    def __init__(
        self,
        order: Sequence[int],
        edges: Mapping[Edge, Interaction],
        nodes: Nodes | None,
        marginal: bool = False,
    ) -> None:
        self.order, self.edges, self.nodes = list(order), dict(edges), nodes
        self.marginal = marginal
        self._reach = {k: {k} for k in order}
        for k in reversed(order):
            self._reach[k].update(*(self._reach[q] for cause, q in edges if cause == k))
        self._among_nodes = lru_cache(_CACHED_STATES)(self._among_nodes_anew)

    def downstream(self, source: int, edges: EdgeValues) -> EdgeValues:
        """The edges along which the innovation ``source`` can pass."""
        return tuple(item for item in edges if item[0][0] in self._reach[source])

    def _weights(self, edge: Edge, values: Mapping[str, float], plane: Array) -> Array:
        interaction = self.edges[edge]
        assert isinstance(interaction, Diffuse) and self.nodes is not None
        weights = interaction.shape(plane, self.nodes.places.plane, values)
        weights *= values["amplitude"] * self.nodes.areas
        return weights

    def loading(self, source: int, edges: EdgeValues, places: Places) -> Loading:
        """The loadings of every variable at ``places`` on the innovation ``source``."""
        acting = [(edge, dict(values)) for edge, values in self.downstream(source, edges)]
        acting = [(edge, values) for edge, values in acting if values["amplitude"] != 0]
        acting.sort(key=lambda item: -self.order.index(item[0][1]))
        direct, spread = {}, {}
        for target in sorted(self._reach[source]):
            # Going back from the effect keeps every product at places × nodes.
            a: dict[int, Any] = {target: 1.0}
            g: dict[int, Any] = {}
            for (cause, effect), values in acting:
                if not isinstance(self.edges[cause, effect], Diffuse):
                    for part in (a, g):
                        if effect in part:
                            part[cause] = part.get(cause, 0) + values["amplitude"] * part[effect]
                    continue
                if effect in a:
                    scaled = {**values, "amplitude": a[effect] * values["amplitude"]}
                    weights = self._weights((cause, effect), scaled, places.plane)
                    g[cause] = g[cause] + weights if cause in g else weights
                if effect in g:
                    g[cause] = g.get(cause, 0) + self._pass_on(g[effect], (cause, effect), values)
            if source in a:
                direct[target] = a[source]
            if source in g:
                spread[target] = g[source]
        active = np.flatnonzero(np.any([g.any(axis=0) for g in spread.values()], axis=0))
        return Loading(direct, {q: g[:, active] for q, g in spread.items() if active.size}, active)

    def _pass_on(self, spread: Array, edge: Edge, values: Mapping[str, float]) -> Array:
        assert self.nodes is not None
        active, passed = np.flatnonzero(spread.any(axis=0)), np.zeros_like(spread)
        for rows in blocks(len(active), len(self.nodes)):
            plane = self.nodes.places.plane[active[rows]]
            passed += spread[:, active[rows]] @ self._weights(edge, values, plane)
        return passed

    def _among_nodes_anew(self, kernel: Kernel, rows: bytes, columns: bytes) -> Array:
        assert self.nodes is not None
        return self.nodes.correlation(kernel, *(np.frombuffer(x, np.intp) for x in (rows, columns)))

    def smooth(self, kernel: Kernel, spread: Array, rows: Array, columns: Array) -> Array:
        """``spread`` times the correlations between the nodes ``rows`` and ``columns``."""
        assert self.nodes is not None
        if len(rows) * len(columns) <= _CACHED_NODES**2:
            return spread @ self._among_nodes(kernel, rows.tobytes(), columns.tobytes())
        parts = (columns[part] for part in blocks(len(columns), len(rows)))
        return np.hstack([spread @ self.nodes.correlation(kernel, rows, part) for part in parts])

    def to_nodes(self, kernel: Kernel, places: Places, active: Array) -> Array:
        """The correlations between the places and the ``active`` nodes."""
        if self.nodes is None or not active.size:
            return np.empty((len(places), 0))
        return kernel.matrix(places.points, self.nodes.places.points[active])

    def between(self, state: State, a: Places, b: Places) -> Array:
        """cov(Y(a), Y(b))."""
        total = np.zeros((len(self.order), len(a), len(self.order), len(b)))
        for k, (kernel, variance) in enumerate(zip(state.kernels, state.variances, strict=True)):
            left, right = self.loading(k, state.edges, a), self.loading(k, state.edges, b)
            plain = kernel.matrix(a.points, b.points)
            at_a, at_b = (
                self.to_nodes(kernel, a, right.active),
                self.to_nodes(kernel, b, left.active),
            )
            for r, direct in right.direct.items():
                for q, other in left.direct.items():
                    total[q, :, r] += variance * direct * other * plain
                for q, g in left.spread.items():
                    total[q, :, r] += g @ (variance * direct * at_b.T)
            for r, spread in right.spread.items():
                for q, other in left.direct.items():
                    total[q, :, r] += at_a @ (variance * other * spread.T)
                if left.spread:
                    smoothed = variance * self.smooth(kernel, spread, right.active, left.active)
                    for q, g in left.spread.items():
                        total[q, :, r] += g @ smoothed.T
        return self.matrix(total)

    def matrix(self, total: Array) -> Array:
        """The covariances in an array of variable × place × variable × place, as one matrix."""
        count, size = total.shape[:2]
        if self.marginal:
            total *= np.eye(count)[:, None, :, None]
        return total.reshape(count * size, -1)

    def variances(self, state: State, places: Places) -> Array:
        """The diagonal of ``between(state, places, places)``."""
        total = np.zeros((len(self.order), len(places)))
        for k, (kernel, variance) in enumerate(zip(state.kernels, state.variances, strict=True)):
            loading = self.loading(k, state.edges, places)
            for q, direct in loading.direct.items():
                total[q] += variance * direct**2
            for q, spread in loading.spread.items():
                moved = self.smooth(kernel, spread, loading.active, loading.active)
                if q in loading.direct:
                    moved += 2 * loading.direct[q] * self.to_nodes(kernel, places, loading.active)
                total[q] += variance * np.einsum("ij,ij->i", moved, spread)
        return total.ravel()


class SiteCovariance:
    """``Network.between`` at one set of places, reusing whatever a change of state leaves alone."""

    def __init__(self, network: Network, places: Places) -> None:
        self._network, self._places = network, places
        size = _CACHED_STATES + len(network.order)
        self._loading = lru_cache(size)(lambda k, edges: network.loading(k, edges, places))
        self._plain = lru_cache(size)(lambda kernel: kernel.matrix(places.points))
        self._to_nodes = lru_cache(size)(
            lambda kernel, active: network.to_nodes(kernel, places, np.frombuffer(active, np.intp))
        )
        self._share = lru_cache(size)(self._share_anew)

    def _share_anew(self, source: int, kernel: Kernel, edges: EdgeValues) -> dict[Edge, Array]:
        """One innovation's blocks on and below the diagonal, at unit variance."""
        loading = self._loading(source, edges)
        direct, spread, active = loading.direct, loading.spread, loading.active
        plain = self._plain(kernel)
        share = {(q, r): direct[q] * direct[r] * plain for q in direct for r in direct if r <= q}

        def add(q: int, r: int, block: Array) -> None:
            key, block = ((q, r), block) if r <= q else ((r, q), block.T)
            share[key] = share[key] + block if key in share else block

        for q, g in spread.items():
            cross = g @ self._to_nodes(kernel, active.tobytes()).T
            for r, weight in direct.items():
                add(q, r, weight * (cross + cross.T if q == r else cross))
            smoothed = self._network.smooth(kernel, g, active, active)
            for r in (r for r in spread if r <= q):
                add(q, r, smoothed @ spread[r].T)
        return share

    def __call__(self, state: State) -> Array:
        count, size = len(state.kernels), len(self._places)
        total = np.zeros((count, size, count, size))
        for k, (kernel, variance) in enumerate(zip(state.kernels, state.variances, strict=True)):
            share = self._share(k, kernel, self._network.downstream(k, state.edges))
            for (q, r), block in share.items():
                total[q, :, r] += variance * block
        for r, q in combinations(range(count), 2):
            total[r, :, q] = total[q, :, r].T
        return self._network.matrix(total)
