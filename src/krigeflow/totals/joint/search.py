"""Find the maximum of a graph's likelihood, whose information costs several evaluations."""

from collections import deque
from itertools import pairwise

import numpy as np

from krigeflow.field.search import ascend, pilot_rows
from krigeflow.support.arrays import Array
from krigeflow.support.optimise import Evaluation, Maximum, secant_update
from krigeflow.totals.fitting.search import PILOT_ABOVE
from krigeflow.totals.joint.likelihood import GraphLikelihood

# In log-likelihood units. The first leaves the estimates within 0.15 standard errors of the top,
# and the second within a third of one.
_TOLERANCE, _LARGE_TOLERANCE, _PILOT_TOLERANCE = 0.01, 0.05, 0.5
# The information is worked out anew after a gain of so much, and is updated by so many steps.
_OUTDATED, _MEMORY = 10.0, 12


def pilot_start(likelihood: GraphLikelihood, start: Array) -> Array:
    """With many plots, a fraction of them takes the dependence's long first steps cheaply."""
    sites = likelihood.solver.sites
    if len(sites) <= PILOT_ABOVE or len(kept := pilot_rows(sites)) > len(sites) / 2:
        return start
    held = np.arange(len(start)) < likelihood.of_dependence.start
    return _Search(likelihood.subset(kept), start, held).top(_PILOT_TOLERANCE).x


def climb(likelihood: GraphLikelihood, start: Array, held: Array) -> Maximum:
    """The maximum with some parameters ``held`` at the start, and the information in them all."""
    tolerance = _TOLERANCE if likelihood.solver.name == "dense" else _LARGE_TOLERANCE
    search = _Search(likelihood, start, held)
    top = search.top(tolerance)
    if np.isfinite(top.value) and not top.converged:
        # An old information can stall the search, so it goes on with a new one at every gain.
        search = _Search(likelihood, top.x, held, outdated=0.0)
        top = search.top(tolerance)
    return Maximum(top.x, top.value, search.final_information(), top.converged)


class _Search:
    """The average information can misjudge a ridge, so the latest steps correct it, as in BFGS."""

    def __init__(
        self, likelihood: GraphLikelihood, start: Array, held: Array, outdated: float = _OUTDATED
    ) -> None:
        self._likelihood, self._start, self._free = likelihood, start, ~held
        self._outdated = outdated
        self._visited = deque[tuple[Array, Array]]((), _MEMORY)
        self._information, self._value_then = np.empty(0), -np.inf
        self._here: Evaluation | None = None

    def _evaluate(self, x: Array) -> Evaluation:
        at = self._likelihood(x)
        if np.isfinite(at.value):
            self._visited.append((x[self._free], at.gradient[self._free]))
        return Evaluation(at.value, at.gradient[self._free], lambda: self._curvature(at))

    def _curvature(self, at: Evaluation) -> Array:
        self._here = at
        if at.value > self._value_then + self._outdated:
            self._information, self._value_then = at.information(), at.value
        curvature = self._information[np.ix_(self._free, self._free)]
        for (before, old), (after, new) in pairwise(self._visited):
            curvature = secant_update(curvature, after - before, old - new)
        return curvature

    def top(self, tolerance: float) -> Maximum:
        start, box, free = self._start, self._likelihood.box, self._free
        return ascend(
            self._evaluate, start, box, tolerance=tolerance, searched=free, corrected=False
        )

    def final_information(self) -> Array:
        """A search ends by asking for the curvature at its top, unless it could not start."""
        if self._here is None or self._here.value == self._value_then:
            return self._information
        return self._here.information()
