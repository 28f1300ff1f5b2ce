"""Parameters by name: their order in a working vector, their bounds and their starting values."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from krigeflow import geometry
from krigeflow.field.kernels import Kernel, to_working, working_scale
from krigeflow.field.locations import Locations
from krigeflow.field.scales import PLAIN, Parameter
from krigeflow.field.terms import Covariance
from krigeflow.problems import InputError
from krigeflow.support.arrays import Array
from krigeflow.support.optimise import Box


class Parameters(Mapping[str, Parameter]):
    """The free parameters of a model. A working vector has an entry for each of ``names``."""

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        self._parameters, self.names = dict(parameters), list(parameters)

    def __getitem__(self, name: str) -> Parameter:
        return self._parameters[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def box(self) -> Box:
        """The bounds, and the longest steps."""
        rows = [(each.lower, each.upper, each.stride) for each in self.values()]
        return Box(*np.reshape(rows, (len(self), 3)).T.copy())

    def at(self, working: Array) -> dict[str, float]:
        """The values on their own scales."""
        pairs = zip(self._parameters.items(), working, strict=True)
        return {name: each.scale.from_working(x) for (name, each), x in pairs}


def kernel_parameters(kernel: Kernel, points: Array, reach: float = 1.0) -> dict[str, Parameter]:
    """Where to look for ``kernel.free``, with the range at most ``reach`` × the region's extent.

    Every value follows the sites' own scale, so a change of unit changes nothing else.
    """
    if "angle" in kernel.free and kernel.isotropic:
        raise InputError("With a 'ratio' of 1 there is no 'angle' to estimate. Free the ratio too.")
    extent, spacing = geometry.extent(points), geometry.spacing(points)
    ranges = np.geomspace(min(2 * spacing, extent / 8), extent / 3, 4)
    limits: dict[str, tuple[float, ...]] = {
        "range": (spacing / 10, reach * extent, *ranges),
        "angle": (-360.0, 360.0, 0.0, 45.0, 90.0, 135.0),
        "ratio": (0.02, 50.0, 0.6),
        **kernel.limits,
    }
    found = {}
    for name in kernel.free:
        lower, upper, *starts = (to_working(name, value) for value in limits[name])
        stride = {"range": 1.5, "angle": 0.5}.get(name, 0.7)
        found[name] = Parameter(lower, upper, tuple(starts), stride, working_scale(name))
    return found


def search_space(
    covariance: Covariance, sites: Locations, *, reach: float = 1.0
) -> dict[str, Parameter]:
    """Where to look for each of ``covariance.free``, as in :func:`kernel_parameters`.

    The variances start from equal parts of 0.4, which suits data of unit variance.
    """
    found: dict[str, Parameter] = {}
    for term in covariance.terms:
        own = {"variance": Parameter(0.0, np.inf, (0.4 / len(covariance.terms),), 0.25, PLAIN)}
        if term.kernel and term.kernel.free:
            own |= kernel_parameters(term.kernel, sites.points, reach)
        if term.link and None in term.link.parameters.values():
            own |= term.link.search(sites)
        found |= {term.full_name(name): each for name, each in own.items()}
    return {name: found[name] for name in covariance.free}


def canonical_terms(covariance: Covariance, free: Collection[str]) -> Covariance:
    """The same covariance, with each kernel :func:`canonical` in its estimated parameters."""
    terms = list(covariance.terms)
    for k, term in enumerate(terms):
        own = tuple(name for name in term.parameters if term.full_name(name) in free)
        if term.kernel and {"angle", "ratio"} & set(own):
            terms[k] = replace(term, kernel=canonical(term.kernel, own))
    return replace(covariance, terms=tuple(terms))


def canonical(kernel: Kernel, free: tuple[str, ...]) -> Kernel:
    """The same correlation with an estimated angle in [0°, 180°) and, if possible, ratio ≤ 1.

    On the globe it is only nearly the same, since depth below the surface follows the main axis.
    """
    values = {name: kernel.value(name) for name in ("range", "angle", "ratio")}
    if values["ratio"] > 1 and values.keys() <= set(free):
        values["range"] *= values["ratio"]
        values["ratio"] = 1 / values["ratio"]
        values["angle"] += 90
    values["angle"] %= 180
    names = [name for name in values if name in free]
    return kernel.at(names, [to_working(name, values[name]) for name in names])
