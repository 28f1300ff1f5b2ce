"""The parameters of a model, and the working scale on which they are searched and sampled.

The working scale has no unit: every parameter is measured against the spread of its variable
or the size of the region, and so are its bounds, starting values and default prior.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from itertools import combinations
from typing import Literal

import numpy as np
from scipy import special

from krigeflow import geometry
from krigeflow.causal.covariance import Edge, Network, State
from krigeflow.causal.interactions import SHIFTS, Bisquare, Custom, Interaction
from krigeflow.causal.mesh import Region
from krigeflow.causal.priors import Normal, Prior
from krigeflow.causal.settings import Settings
from krigeflow.field.parameters import kernel_parameters
from krigeflow.problems import InputError
from krigeflow.support.arrays import Array

_LEAST_VARIANCE, _MOST_VARIANCE = math.log(1e-7), math.log(1e4)


@dataclass(frozen=True)
class Parameter:
    """One number of the model: ``offset + scale × link(working)``.

    ``other`` is the cause on an edge, or the second variable of a correlation. The default
    prior is normal on the working scale, with mean zero and standard deviation ``spread``.
    """

    name: str
    variable: str = ""
    other: str = ""
    fixed: float | None = None
    link: Literal["log", "linear", "correlation"] = "log"
    scale: float = 1.0
    offset: float = 0.0
    bounds: tuple[float, float] = (-math.inf, math.inf)
    spread: float = 1.0
    edge: Edge | None = None

    @property
    def label(self) -> str:
        """A unique name, such as ``range[pressure]`` or ``radius[temperature->pressure]``."""
        owners = (",", "->")[self.edge is not None].join(filter(None, [self.other, self.variable]))
        return f"{self.name}[{owners}]" if owners else self.name

    def value(self, working: float) -> float:
        """The parameter on its own scale."""
        if self.link == "correlation":
            return math.erf(working / math.sqrt(2))
        return self.offset + self.scale * (math.exp(working) if self.link == "log" else working)

    def working(self, value: float) -> float:
        """The inverse of :meth:`value`; NaN for a value that the parameter cannot take."""
        if self.link == "correlation":
            return math.sqrt(2) * special.erfinv(value)
        ratio = (value - self.offset) / self.scale
        return ratio if self.link == "linear" else math.log(ratio) if ratio > 0 else math.nan

    def log_slope(self, working: float) -> float:
        """The logarithm of the derivative of :meth:`value`, up to a constant."""
        return {"log": working, "linear": 0.0, "correlation": -0.5 * working**2}[self.link]


class ParameterSpace:
    """Maps a working vector, with an entry for each of ``free``, to the model's state.

    The working value of a bisquare's amplitude is its integral, which the data fix far better
    than they fix its height. The errors' correlations are partial ones, each given the
    variables listed before the pair, so that every working vector gives a valid matrix.
    """

    def __init__(self, model: Settings, region: Region, network: Network, variances: Array) -> None:
        self._model, self._region, self._network = model, region, network
        self._dimensions = region.sites.plane.shape[1]
        self.all = list(self._declare(variances))
        self.free = [p for p in self.all if p.fixed is None]
        self.lower, self.upper = np.reshape([p.bounds for p in self.free], (-1, 2)).T
        self._free_at = [k for k, p in enumerate(self.all) if p.fixed is None]
        self._at = {(p.name, p.variable, p.other): k for k, p in enumerate(self.all)}
        self._radius_of = {
            k: self._at["radius", p.variable, p.other]
            for k, p in enumerate(self.all)
            if p.edge and p.name == "amplitude" and p.fixed is None
            if isinstance(network.edges[p.edge], Bisquare)
        }
        self._correlations = [k for k in self._free_at if self.all[k].link == "correlation"]
        self._priors = [_prior_of(p, model.priors) for p in self.free]

    def _declare(self, variances: Array) -> Iterator[Parameter]:
        model, points = self._model, self._region.sites.points
        size = (_LEAST_VARIANCE, _MOST_VARIANCE)
        nugget = Parameter("nugget_variance", bounds=size, spread=1.5)
        if model.errors == "shared":
            fixed = model.fields[0].nugget_variance
            yield replace(nugget, fixed=fixed, scale=float(variances.mean()) / 5)
        for variable, variance in zip(model.fields, variances, strict=True):
            name = variable.name
            if model.errors == "separate":
                fixed = variable.nugget_variance
                yield replace(nugget, variable=name, fixed=fixed, scale=variance / 5)
            yield Parameter(
                "variance", name, "", variable.variance, "log", variance * 0.6, 0, size, 1.5
            )
        if model.error_correlation != 0:
            for a, b in combinations(model.names, 2):
                fixed = model.error_correlation
                yield Parameter("error_correlation", b, a, fixed, "correlation", bounds=(-3.5, 3.5))
        for variable in model.fields:
            kernel = variable.kernel
            found = kernel_parameters(kernel, points, reach=2.0)
            bounds = {name: np.array([p.lower, p.upper]) for name, p in found.items()}
            for name in (field.name for field in fields(kernel)):
                one = Parameter(name, variable.name, fixed=getattr(kernel, name))
                if name == "angle" and name in bounds:
                    yield replace(one, link="linear", scale=180 / np.pi)
                elif name in bounds:
                    scale = geometry.extent(points) / 10 if name == "range" else 1.0
                    lower, upper = bounds[name] - np.log(scale)
                    yield replace(one, scale=scale, bounds=(lower, upper))
                elif name not in ("angle", "ratio") or not kernel.isotropic:
                    yield one
        for (cause, effect), interaction in self._network.edges.items():
            one = Parameter("", model.names[effect], model.names[cause], edge=(cause, effect))
            gain = math.sqrt(variances[effect] / variances[cause])
            for name, fixed in interaction.given(self._dimensions).items():
                yield self._on_edge(replace(one, name=name, fixed=fixed), interaction, gain)

    def _on_edge(self, one: Parameter, interaction: Interaction, gain: float) -> Parameter:
        size, nodes = self._region.size, self._network.nodes
        if one.fixed is not None:
            return one
        if isinstance(interaction, Custom):
            assert nodes is not None
            if one.name != "amplitude":
                lower, upper = np.ravel(interaction.parameters[one.name])
                one = replace(one, scale=(upper - lower) / 4, offset=(upper + lower) / 2)
                return replace(one, link="linear", bounds=(-2, 2), spread=math.inf)
            middle = {name: float(np.mean(x)) for name, x in interaction.parameters.items()}
            shape = interaction.shape(self._region.sites.plane, nodes.places.plane, middle)
            gain /= (np.abs(shape) @ nodes.areas).mean() or 1.0
        if one.name == "amplitude":
            return replace(one, link="linear", scale=gain, bounds=(-100, 100), spread=1.5)
        if one.name in SHIFTS:
            return replace(one, link="linear", scale=size / 10, bounds=(-5, 5))
        # A bisquare narrower than a cell would fall between the nodes.
        assert nodes is not None
        least = math.log(nodes.spacing / (size / 8))
        return replace(
            one, scale=size / 8, bounds=(least, max(math.log(8), least + 1)), spread=0.75
        )

    def values(self, working: Array) -> Array:
        """The value of each of ``all``."""
        values = [p.fixed or 0.0 for p in self.all]
        for k, parameter, x in zip(self._free_at, self.free, working, strict=True):
            values[k] = parameter.value(x)
        for k, radius in self._radius_of.items():
            values[k] /= Bisquare.volume(values[radius], self._dimensions)
        if len(self._correlations) > 1:
            partial = [values[k] for k in self._correlations]
            found = _from_partial(partial, len(self._model.names))
            for k, correlation in zip(self._correlations, found, strict=True):
                values[k] = correlation
        return np.array(values)

    def edge_values(self, values: Array, edge: Edge) -> dict[str, float]:
        """The parameters of one edge, out of the ``values`` of all."""
        return {p.name: x for p, x in zip(self.all, values, strict=True) if p.edge == edge}

    def state(self, working: Array) -> State:
        """The kernels, variances, interactions and errors at a working vector."""
        values, model = self.values(working), self._model

        def of(name: str, variable: str = "", other: str = "") -> float:
            return float(values[self._at[name, variable, other]])

        kernels = tuple(
            replace(v.kernel, **{name: of(name, v.name) for name in v.kernel.free})
            for v in model.fields
        )
        edges = tuple((e, tuple(self.edge_values(values, e).items())) for e in self._network.edges)
        owners = [""] * len(model.names) if model.errors == "shared" else model.names
        sd = np.sqrt([of("nugget_variance", name) for name in owners])
        noise = np.eye(len(sd))
        if model.error_correlation != 0:
            for (i, a), (j, b) in combinations(enumerate(model.names), 2):
                noise[i, j] = noise[j, i] = of("error_correlation", b, a)
        variances = np.array([of("variance", name) for name in model.names])
        return State(kernels, variances, edges, noise * np.outer(sd, sd))

    def log_prior(self, working: Array) -> float:
        """The log density of a working vector within the bounds, up to a constant."""
        values, total = self.values(working), 0.0
        for k, p, prior, x in zip(self._free_at, self.free, self._priors, working, strict=True):
            if prior is None:
                total -= 0.5 * (x / p.spread) ** 2
                continue
            value = p.value(x) if p.link == "correlation" else values[k]
            total += prior.log_density(value) + p.log_slope(x)
            if k in self._radius_of:
                total -= math.log(Bisquare.volume(values[self._radius_of[k]], self._dimensions))
        return total

    def draw_edge(self, edge: Edge, count: int, rng: np.random.Generator) -> list[dict[str, float]]:
        """Up to ``count`` draws of one edge's parameters from their prior, within the bounds."""
        draws = []
        for _ in range(count):
            values = {p.name: p.fixed or 0.0 for p in self.all if p.edge == edge}
            inside = True
            # Backwards, so that the radius is known when the amplitude is drawn.
            for k, p, prior in reversed(
                [*zip(self._free_at, self.free, self._priors, strict=True)]
            ):
                if p.edge != edge or not inside:
                    continue
                scaled = k in self._radius_of
                volume = Bisquare.volume(values["radius"], self._dimensions) if scaled else 1.0
                if prior is not None:
                    x = p.working(prior.draw(rng) * volume)
                else:
                    x = rng.normal(0, p.spread) if p.spread < math.inf else rng.uniform(*p.bounds)
                inside = p.bounds[0] <= x <= p.bounds[1]
                values[p.name] = p.value(x) / volume
            if inside:
                draws.append(values)
        return draws


def _from_partial(partial: list[float], count: int) -> list[float]:
    """The correlation of each pair of variables, through the matrix's Cholesky factor."""
    lower, pairs = np.eye(count), list(combinations(range(count), 2))
    for (i, j), correlation in zip(pairs, partial, strict=True):
        lower[j, i] = correlation * lower[j, j]
        lower[j, j] *= math.sqrt(1 - correlation**2)
    return [float(lower[i] @ lower[j]) for i, j in pairs]


def _prior_of(parameter: Parameter, priors: Mapping[str, Prior]) -> Prior | None:
    family = "shift" if parameter.name in SHIFTS else parameter.name
    prior = priors.get(parameter.label) or priors.get(parameter.name) or priors.get(family)
    signed = parameter.link != "log" and not parameter.value(parameter.bounds[0]) > 0
    if prior is not None and signed and not isinstance(prior, Normal):
        raise InputError(f"'{parameter.label}' can be negative, so its prior must be normal.")
    return prior
