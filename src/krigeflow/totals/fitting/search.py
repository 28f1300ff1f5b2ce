"""Find the maximum of the copula likelihood, in few evaluations where each is costly."""

from dataclasses import replace
from functools import partial

import numpy as np

from krigeflow.field.search import PILOT_TOLERANCE, Objective, pilot_rows
from krigeflow.problems import InputError
from krigeflow.support.arrays import Array
from krigeflow.support.optimise import Box, Evaluation, Maximum, maximise
from krigeflow.totals.fitting.likelihood import CopulaLikelihood

# In log-likelihood units. The second leaves the estimates within 0.1 standard errors of the top.
_TOLERANCE, _LARGE_TOLERANCE = 1e-5, 5e-3
PILOT_ABOVE = 10_000


def joint_start(likelihood: CopulaLikelihood, coefficients: Array) -> Array:
    """With many plots, a fit to a fraction of them takes the long first steps cheaply."""
    if len(sites := likelihood.solver.sites) > PILOT_ABOVE:
        pilot = likelihood.subset(pilot_rows(sites))
        first = joint_start(pilot, coefficients)
        found = _along_the_ridges(pilot, pilot, first, pilot.box, PILOT_TOLERANCE)
        x = np.clip(found.x, likelihood.box.lower, likelihood.box.upper)
        # A rare factor level can leave the pilot with a wild coefficient.
        if likelihood.beats(x, likelihood.margins.log_likelihood(coefficients).value):
            return x
    return np.concatenate([coefficients, likelihood.start(coefficients)])


def climb(objective: Objective, likelihood: CopulaLikelihood, start: Array, box: Box) -> Maximum:
    """Maximise over all the likelihood's parameters, or over those of the dependence alone."""
    dependence, dense = likelihood.dependence, likelihood.solver.name == "dense"
    tolerance = _TOLERANCE if dense else _LARGE_TOLERANCE
    search = partial(_along_the_ridges, objective, likelihood, box=box, tolerance=tolerance)
    if dense and dependence.is_share.sum() == 1:
        search = partial(maximise, objective, box=box, tolerance=tolerance)
    top = search(start)
    if not np.isfinite(top.value):
        raise InputError(
            "The copula likelihood cannot be evaluated at the fitted margins. Look for an "
            "amount that is wrong by orders of magnitude, or try another margin."
        )
    x, own = top.x.copy(), slice(-len(dependence.names), None)
    x[own] = dependence.canonical(x[own])
    return top if np.allclose(x, top.x) else search(x)


class _Straightened:
    """Coordinates u in which the likelihood's narrow ridges are nearly straight.

    Many plots pin down the nugget's part of the spread. That leaves a ridge between a share and
    the margins, which is straight in −log(1 − share). And where Box-Cox cuts off much of its
    normal, only location ÷ sigma² is pinned down. Newton's steps would creep along either.
    """

    def __init__(self, likelihood: CopulaLikelihood, start: Array) -> None:
        names, is_share = likelihood.names[-len(start) :], likelihood.dependence.is_share
        self.shares = np.append(np.zeros(len(start) - len(is_share), dtype=bool), is_share)
        self._scaled = np.array([name.startswith("positive:") for name in names])
        self._sigma, self._power = 0, 0.0
        if likelihood.margins.family.cut_normal and len(start) > len(is_share):
            self._sigma = len(likelihood.margins.names) - 2
            self._power = start[self._sigma + 1]

    def _cut(self, x: Array) -> float:
        return float((self._power * np.exp(x[self._sigma])) ** 2) if self._power else 0.0

    def shares_to(self, x: Array) -> Array:
        return np.where(self.shares, -np.log1p(-np.where(self.shares, x, 0.0)), x)

    def to(self, x: Array) -> Array:
        return self.shares_to(x) / (1 + self._scaled * self._cut(x))

    def back(self, u: Array) -> Array:
        x = np.where(self.shares, -np.expm1(-np.where(self.shares, u, 0.0)), u)
        return x * (1 + self._scaled * self._cut(u))

    def derivatives(self, u: Array, gradient: Array) -> tuple[Array, Array]:
        """∂x / ∂u, and the sum of x's Hessians weighted by the ``gradient`` in x."""
        slopes, cut = np.exp(-np.where(self.shares, u, 0.0)), self._scaled * self._cut(u)
        jacobian, bend = np.diag(slopes + cut), np.diag(-slopes * gradient * self.shares)
        jacobian[:, self._sigma] += 2 * cut * u
        bend[self._sigma] += 2 * cut * gradient
        bend[:, self._sigma] += 2 * cut * gradient
        bend[self._sigma, self._sigma] += 4 * (cut * gradient) @ u
        return jacobian, bend


def _along_the_ridges(
    objective: Objective, likelihood: CopulaLikelihood, start: Array, box: Box, tolerance: float
) -> Maximum:
    axes = _Straightened(likelihood, start)
    informations: list[Array] = []

    def in_u(u: Array) -> Evaluation:
        at = objective(axes.back(u))
        jacobian, bend = axes.derivatives(u, at.gradient)

        def information() -> Array:
            informations.append(at.information())
            return jacobian.T @ informations[-1] @ jacobian - bend

        return Evaluation(at.value, at.gradient @ jacobian, information)

    stride = np.where(axes.shares, 0.7, box.stride)
    bounds = Box(axes.shares_to(box.lower), axes.shares_to(box.upper), stride)
    several = axes.shares.sum() > 1
    top = maximise(in_u, axes.to(start), bounds, tolerance=tolerance, secant=several)
    # The search ends by working out the information at the top, unless it could not start.
    return replace(top, x=axes.back(top.x), information=(informations or [top.information])[-1])
