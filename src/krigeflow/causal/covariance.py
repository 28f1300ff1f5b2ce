"""The graph as terms of a covariance.

Each variable is its own independent innovation W plus the action of its causes. Unrolled,

    Y_q(s) = Σ_k [ direct_qk W_k(s) + Σ_nodes spread_qk(s, v) W_k(v) ],

where a path of pointwise edges adds to ``direct`` and any other path to ``spread``. Without a
spread, W_k is a term with loadings. With one it is a :class:`MeshTerm`: a quadratic form in one
kernel, and so valid on any mesh.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from krigeflow.causal.interactions import Diffuse, Interaction
from krigeflow.causal.mesh import PLANE, Nodes
from krigeflow.field import graph
from krigeflow.field.kernels import Kernel
from krigeflow.field.locations import Locations
from krigeflow.field.scales import PLAIN, Scale
from krigeflow.field.terms import Covariance, Term
from krigeflow.support.arrays import Array, blocks, crossed

Edge = tuple[int, int]

_CACHED_NODES = 2000
_CACHED_STATES = 3
# Below this share of entries other than zero, a sparse product is the quicker one.
_SPARSE = 0.08
_STEP = 1e-6


class EdgeValue(NamedTuple):
    """One parameter of an edge, with the ``unit`` in which a change of it is small or large."""

    edge: Edge
    name: str
    value: float
    unit: float

    @property
    def key(self) -> str:
        """Its name within a term."""
        return f"{self.edge[0]}>{self.edge[1]}:{self.name}"


@dataclass(frozen=True)
class State:
    """A value for every parameter: the variables' ``innovations``, the edges and the errors."""

    innovations: tuple[Covariance, ...]
    edges: tuple[EdgeValue, ...]
    error_root: Array

    @property
    def noise(self) -> Array:
        """The covariance of the errors at one site."""
        return self.error_root @ self.error_root.T


@dataclass(frozen=True)
class Loading:
    """How one variable at some places loads on one innovation; ``active`` indexes the nodes."""

    direct: float
    spread: Array
    active: Array

    @cached_property
    def operator(self) -> Any:
        """The spread, in the form that multiplies fastest."""
        used = self.spread != 0
        if np.count_nonzero(used) >= _SPARSE * used.size:
            return self.spread
        entries, (rows, width) = np.flatnonzero(used), used.shape
        starts = np.searchsorted(entries, width * np.arange(rows + 1))
        return csr_array((self.spread.take(entries), entries % width, starts), shape=used.shape)


class Network:
    """The graph on a mesh. With ``marginal``, the covariances between variables are zero."""

    def __init__(
        self,
        order: Sequence[int],
        edges: Mapping[Edge, Interaction],
        nodes: Nodes | None,
        marginal: bool = False,
    ) -> None:
        self.order, self.edges, self.nodes = list(order), dict(edges), nodes
        self.marginal = marginal
        self.reach = {k: {k} for k in order}
        for k in reversed(order):
            self.reach[k].update(*(self.reach[q] for cause, q in edges if cause == k))
        diffuse = {cause for (cause, _), b in edges.items() if isinstance(b, Diffuse)}
        self._spreads = {k for k in order if self.reach[k] & diffuse}
        # A search changes one parameter at a time, which leaves most of these as they are.
        size = _CACHED_STATES * len(order)
        self.loading = lru_cache(size)(self._loading)
        self.to_nodes = lru_cache(size)(self._to_nodes)
        self.among_places = lru_cache(size)(lambda kernel, a, b: kernel.matrix(a.points, b.points))
        self._among_nodes = lru_cache(_CACHED_STATES)(self._among_nodes_anew)

    def covariance(self, state: State) -> Covariance:
        """The fields, and at rows that have a plot the errors too."""
        amplitudes, terms = np.zeros((len(self.order),) * 2), list[Term]()
        for (cause, effect), name, value, _ in state.edges:
            if name == "amplitude":
                amplitudes[effect, cause] = value
        effects = graph.total_effects(amplitudes)
        for k, innovation in enumerate(state.innovations):
            for term in innovation.terms:
                terms += self._terms(term, k, effects[:, k], state.edges)
            terms.append(graph.loaded(graph.nugget_term(1.0), k, state.error_root[:, k]))
        return Covariance(tuple(terms))

    def _terms(
        self, term: Term, source: int, effects: Array, edges: tuple[EdgeValue, ...]
    ) -> list[Term]:
        """A term of an innovation, as it shows in the variables."""
        if source in self._spreads:
            assert term.kernel is not None
            name = graph.term_name(source, term.name)
            downstream = tuple(each for each in edges if each.edge[0] in self.reach[source])
            parts = term.kernel, term.variance, term.link, name
            return [MeshTerm(*parts, network=self, source=source, edges=downstream)]
        if not self.marginal:
            return [graph.loaded(term, source, effects)]
        return [
            graph.loaded(replace(term, name=graph.term_name(q, term.name)), source, alone)
            for q, alone in enumerate(np.diag(effects))
            if q in self.reach[source]
        ]

    def _weights(self, edge: Edge, values: Mapping[str, float], plane: Array) -> Array:
        interaction = self.edges[edge]
        assert isinstance(interaction, Diffuse) and self.nodes is not None
        weights = interaction.shape(plane, self.nodes.places.plane, values)
        weights *= values["amplitude"] * self.nodes.areas
        return weights

    def _loading(
        self, source: int, target: int, edges: tuple[EdgeValue, ...], rows: Locations
    ) -> Loading:
        """That of the variable ``target`` at the rows on the innovation ``source``."""
        acting: dict[Edge, dict[str, float]] = {}
        # Going back from the effect keeps every product at places × nodes.
        for edge, name, value, _ in sorted(edges, key=lambda e: -self.order.index(e.edge[1])):
            acting.setdefault(edge, {})[name] = value
        a: dict[int, Any] = {target: 1.0}
        g: dict[int, Any] = {}
        for (cause, effect), values in acting.items():
            if values["amplitude"] == 0:
                continue
            if not isinstance(self.edges[cause, effect], Diffuse):
                for part in (a, g):
                    if effect in part:
                        part[cause] = part.get(cause, 0) + values["amplitude"] * part[effect]
                continue
            if effect in a:
                scaled = {**values, "amplitude": a[effect] * values["amplitude"]}
                weights = self._weights((cause, effect), scaled, rows.labels[PLANE])
                g[cause] = g[cause] + weights if cause in g else weights
            if effect in g:
                g[cause] = g.get(cause, 0) + self._pass_on(g[effect], (cause, effect), values)
        spread = g.get(source, np.empty((len(rows), 0)))
        active = np.flatnonzero(spread.any(axis=0))
        if len(active) < spread.shape[1]:
            spread = spread.take(active, axis=1)
        return Loading(a.get(source, 0.0), spread, active)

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

    def smooth(self, kernel: Kernel, loading: Loading, columns: Array) -> Array:
        """The spread, times the correlations between its own nodes and the nodes ``columns``."""
        assert self.nodes is not None
        spread, rows = loading.operator, loading.active
        if len(rows) * len(columns) <= _CACHED_NODES**2:
            return spread @ self._among_nodes(kernel, rows.tobytes(), columns.tobytes())
        parts = (columns[part] for part in blocks(len(columns), len(rows)))
        return np.hstack([spread @ self.nodes.correlation(kernel, rows, part) for part in parts])

    def _to_nodes(self, kernel: Kernel, active: bytes, rows: Locations) -> Array:
        """The correlations between the ``active`` nodes and the rows."""
        assert self.nodes is not None
        return kernel.matrix(self.nodes.places.points[np.frombuffer(active, np.intp)], rows.points)


@dataclass(frozen=True, kw_only=True)
class MeshTerm(Term):
    """The innovation ``source``, which reaches its effects through integrals over the mesh."""

    separable = False
    kernel: Kernel = field(kw_only=False)
    network: Network
    source: int
    edges: tuple[EdgeValue, ...]

    @cached_property
    def _of_edges(self) -> dict[str, EdgeValue]:
        return {each.key: each for each in self.edges}

    @property
    def shape(self) -> Self:
        return replace(self, variance=None)

    @property
    def parameters(self) -> dict[str, float | None]:
        return super().parameters | {key: each.value for key, each in self._of_edges.items()}

    def scale(self, own: str) -> Scale:
        return PLAIN if own in self._of_edges else super().scale(own)

    def holding(self, own: str, value: float | None) -> Self:
        if own not in self._of_edges or value is None:
            return super().holding(own, value)
        edges = (each._replace(value=value) if each.key == own else each for each in self.edges)
        return replace(self, edges=tuple(edges))

    def _loadings(self, rows: Locations) -> Iterator[tuple[int, Any, Locations, Loading]]:
        network = self.network
        for q, (positions, own) in rows.by_response.items():
            if q in network.reach[self.source]:
                upstream = tuple(e for e in self.edges if q in network.reach[e.edge[1]])
                yield q, positions, own, network.loading(self.source, q, upstream, own)

    def _block(self, a: Locations, left: Loading, b: Locations, right: Loading) -> Array:
        """The term between one variable at the rows a and another, or the same, at b."""
        network, kernel, block = self.network, self.kernel, np.zeros((len(a), len(b)))
        if left.direct and right.direct:
            block += left.direct * right.direct * network.among_places(kernel, a, b)
        if left.active.size and right.direct:
            cross = left.operator @ network.to_nodes(kernel, left.active.tobytes(), b)
            block += right.direct * cross
        if left.direct and right.active.size:
            cross = right.operator @ network.to_nodes(kernel, right.active.tobytes(), a)
            block += left.direct * cross.T
        if left.active.size and right.active.size:
            block += left.operator @ network.smooth(kernel, right, left.active).T
        return block

    def correlation(self, a: Locations, b: Locations) -> Array:
        total = np.zeros((len(a), len(b)))
        of_a = list(self._loadings(a))
        of_b = of_a if a is b else list(self._loadings(b))
        for q, rows, here, left in of_a:
            for r, columns, there, right in of_b:
                if q == r or not (self.network.marginal or (a is b and r > q)):
                    total[crossed(rows, columns)] = block = self._block(here, left, there, right)
                    if a is b and r < q:
                        total[crossed(columns, rows)] = block.T
        return total * self._linked(a, b) if self.link else total

    def diagonal(self, rows: Locations) -> Array:
        network, total = self.network, np.zeros(len(rows))
        for _, positions, own, loading in self._loadings(rows):
            total[positions] = loading.direct**2
            if loading.active.size:
                moved = network.smooth(self.kernel, loading, loading.active)
                if loading.direct:
                    cross = network.to_nodes(self.kernel, loading.active.tobytes(), own)
                    moved += 2 * loading.direct * cross.T
                total[positions] += np.einsum("ij,ij->i", moved, loading.spread)
        return total

    def derivatives(self, rows: Locations, names: Sequence[str], here: Array) -> Iterator[Array]:
        """By differences, which serve any graph and any interaction function."""
        values = self.parameters
        for own in names:
            step = _STEP * (self._of_edges[own].unit if own in self._of_edges else 1.0)
            scale = self.scale(own)
            moved = scale.from_working(scale.to_working(values[own] or 0.0) + step)
            change = self.holding(own, moved).correlation(rows, rows)
            change -= here
            change *= self.sill / step
            yield change
