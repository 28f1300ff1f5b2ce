"""The parameters of the ties between variables, and the way from their values to the terms."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from krigeflow.causal import ties
from krigeflow.causal.parameter import FIELD_CORRELATION, Index, Parameter, place_of
from krigeflow.causal.settings import Settings
from krigeflow.field.kernels import Matern
from krigeflow.field.scales import LOGARITHM, PROBIT
from krigeflow.field.terms import Covariance, Term
from krigeflow.support.arrays import Array


class Joining:
    """The lasting fields are one *layer*, and any changing fields another. Each has its ties."""

    def __init__(self, model: Settings, own: Covariance, dimensions: int) -> None:
        self._model, self._dimensions = model, dimensions
        self._layers = [term for term in own.terms if term.kernel and model.tied]

    def declare(self) -> Iterator[Parameter]:
        """The parameters of every tie."""
        for layer in self._layers:
            yield from self._of_ties(layer)

    def make_valid(self, values: list[float], at: Index) -> None:
        """Turn the Matérn values, which are relative to their limits, into the true ones."""
        if self._model.cross_covariance in (ties.PARSIMONIOUS, ties.FULL):
            for layer in self._layers:
                self._make_valid(values, at, layer)

    def _of_ties(self, layer: Term) -> Iterator[Parameter]:
        """What joins the lasting fields, or the changing ones, without a direction."""
        model = self._model
        for a, b in model.tied:
            one = Parameter(-3.5, 3.5, name=layer.full_name(FIELD_CORRELATION), variable=b, other=a)
            if model.cross_covariance == ties.LMC:
                one = replace(one, lower=-30, upper=30, name=layer.full_name("loading"))
                yield from (one, replace(one, variable=a, other=b))
                continue
            yield replace(one, scale=PROBIT, fixed=model.undirected.get((a, b)))
            if model.cross_covariance == ties.FULL:
                yield replace(one, name=layer.full_name("cross_range"), scale=LOGARITHM)
                yield replace(one, name=layer.full_name("cross_smoothness"), lower=0.0, upper=8.0)

    def _cross_shape(
        self, values: list[float], at: Index, layer: Term, a: str, b: str
    ) -> tuple[Array, Array]:
        """The ranges and the smoothnesses of two Matérn fields and their cross-covariance."""
        shapes = []
        for kind, middle in (("range", statistics.geometric_mean), ("smoothness", statistics.mean)):
            own = [values[place_of(at, layer.full_name(kind), name)] for name in (a, b)]
            k = at.get((layer.full_name(f"cross_{kind}"), b, a))
            shapes.append(np.array([*own, middle(own) if k is None else values[k]]))
        return shapes[0], shapes[1]

    def _make_valid(self, values: list[float], at: Index, layer: Term) -> None:
        pairs, full = self._model.tied, self._model.cross_covariance == ties.FULL
        places = [at[layer.full_name(FIELD_CORRELATION), b, a] for a, b in pairs]
        shares = ties.from_partial([values[k] for k in places], len(self._model.names))
        for (a, b), k, share in zip(pairs, places, shares, strict=True):
            ranges, smoothness = self._cross_shape(values, at, layer, a, b)
            if full:
                values[k + 1] = ranges[2] = ranges[2] * math.sqrt(ranges[0] * ranges[1])
                values[k + 2] = smoothness[2] = smoothness[2] + smoothness[:2].mean()
            values[k] = share * ties.largest_correlation(ranges, smoothness, self._dimensions)

    def state(
        self, values: list[float], at: Index, innovations: tuple[Covariance, ...]
    ) -> tuple[dict[str, Array], tuple[Term, ...]]:
        """The ``mixing`` and the ``cross`` terms of a ``State``."""
        names, kind = self._model.names, self._model.cross_covariance
        mixing, cross = {}, []
        for k, layer in enumerate(self._layers):
            joining = layer.full_name("loading" if kind == ties.LMC else FIELD_CORRELATION)
            pairs = {
                (names.index(other), names.index(variable)): values[place]
                for (name, variable, other), place in at.items()
                if name == joining
            }
            if kind in (None, ties.LMC):
                mix = ties.correlated if kind is None else ties.coregionalised
                mixing[layer.name] = mix(pairs, len(names))
                continue
            for (q, r), correlation in pairs.items():
                ranges, smoothness = self._cross_shape(values, at, layer, names[q], names[r])
                kernel = Matern(range=ranges[2], smoothness=smoothness[2])
                cross += ties.cross_terms(
                    [w.terms[k] for w in innovations], (q, r), correlation, kernel
                )
        return mixing, tuple(cross)
