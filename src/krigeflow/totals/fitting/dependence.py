"""The correlation of the normal scores: terms that share a variance of one with the nugget.

Each term takes a *share* of what the terms before it leave, and the nugget is the rest. So the
shares have simple bounds. They come first among the parameters, and then the terms' own.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from krigeflow.field.locations import Locations
from krigeflow.field.parameters import Parameters, canonical_terms, search_space
from krigeflow.field.prior import DependencePrior
from krigeflow.field.scales import PLAIN, Parameter
from krigeflow.field.solvers import Factor
from krigeflow.field.terms import NUGGET, Covariance
from krigeflow.geometry import extent
from krigeflow.support.arrays import Array

# Some nugget keeps Σ invertible when plots coincide or the kernel is smooth.
MAX_SHARE = 0.999
_FIRST_SHARE = 0.4


def _reach(points: Array) -> float:
    """The distance across the region, as a share of its bounding box's diagonal."""
    far = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmax()]
    return float(np.linalg.norm(points - far, axis=1).max() / (extent(points) or 1.0))


class Dependence:
    """The parameters' ``names`` and ``box``, for a ``template`` whose variances are all free.

    ``owners`` has the position of each parameter's share, which for a share is its own.
    """

    def __init__(self, template: Covariance, sites: Locations) -> None:
        self.template, self._points = template, sites.points
        self._variances = [term.full_name("variance") for term in template.terms]
        # A range beyond the region would act as a second intercept.
        space = search_space(template, sites, reach=_reach(sites.points))
        self._own = {name: each for name, each in space.items() if name not in self._variances}
        count, share = len(template.terms), Parameter(0.0, MAX_SHARE, (), 0.25, PLAIN)
        layout = Parameters(
            {f"{term.name or 'spatial'}_share": share for term in template.terms}
            | {name: replace(each, stride=1.0) for name, each in self._own.items()}
        )
        self.names, self.box = layout.names, layout.box
        self.is_share = np.arange(len(self.names)) < count
        self.owners = np.array([*range(count), *(template.find(name)[0] for name in self._own)])

    @cached_property
    def prior(self) -> DependencePrior:
        """The one that keeps the shares and the ranges off their edges."""
        return DependencePrior(self.covariance, self._points)

    def _parts(self, x: Array) -> Array:
        """The terms' variances, and then the nugget."""
        shares = x[self.is_share]
        return np.cumprod([1.0, *(1 - shares)]) * [*shares, 1.0]

    def covariance(self, x: Array) -> Covariance:
        """Σ at these parameters."""
        values = [*self._parts(x).tolist(), *x[~self.is_share]]
        return self.template.at(dict(zip(self._derived, values, strict=True)))

    @property
    def _derived(self) -> list[str]:
        return [*self._variances, NUGGET, *self._own]

    def gradient(self, x: Array, factor: Factor, values: Array) -> Array:
        """That of the normal log density of ``values``."""
        slopes = factor.gradient(values, self._derived)
        parts, shares = self._parts(x), x[self.is_share]
        count, left = len(shares), np.cumprod([1.0, *(1 - shares)])[:-1]
        later = np.cumsum((parts * slopes[: count + 1])[::-1])[::-1][1:]
        return np.concatenate([left * slopes[:count] - later / (1 - shares), slopes[count + 1 :]])

    def canonical(self, x: Array) -> Array:
        """The same dependence, with an anisotropy told by its longest axis."""
        same = canonical_terms(self.covariance(x), self._own)
        return np.array([*x[self.is_share], *map(same.working, self._own)])

    def starts(self) -> Iterator[Array]:
        """A coarse grid, on which the terms' parameters of one kind move together."""
        first = _FIRST_SHARE / np.sqrt(len(self._variances))
        # Unless a plot's own effect may start large, a field of a short range takes its place.
        shares = [(first,) if term.kernel else (first, 0.85) for term in self.template.terms]
        kinds = {self.template.find(name)[1]: each.starts for name, each in self._own.items()}
        for parts, values in product(product(*shares), product(*kinds.values())):
            chosen = dict(zip(kinds, values, strict=True))
            yield np.array([*parts, *(chosen[self.template.find(name)[1]] for name in self._own)])
