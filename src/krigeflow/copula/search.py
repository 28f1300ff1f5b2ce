"""Find the maximum of the copula likelihood, in few evaluations where each is costly."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from krigeflow.arrays import Array
from krigeflow.copula.likelihood import CopulaLikelihood
from krigeflow.optimise import Box, Evaluation, Maximum, maximise
from krigeflow.problems import InputError

Objective = Callable[[Array], Evaluation]

# In log-likelihood units. The second leaves the estimates within 0.1 standard errors of the top.
_TOLERANCE, _LARGE_TOLERANCE, _PILOT_TOLERANCE = 1e-5, 5e-3, 0.1
_PILOT_ABOVE, _PILOT_THINNING = 10_000, 6


def joint_start(likelihood: CopulaLikelihood, coefficients: Array) -> Array:
    """With many plots, a fit to a fraction of them takes the long first steps cheaply."""
    size = len(likelihood.solver.points)
    if size > _PILOT_ABOVE:
        pilot = likelihood.subset(np.arange(0, size, _PILOT_THINNING))
        first = joint_start(pilot, coefficients)
        found = _along_the_ridge(pilot, first, pilot.box, len(coefficients), _PILOT_TOLERANCE)
        x = np.clip(found.x, likelihood.box.lower, likelihood.box.upper)
        # A rare factor level can leave the pilot with a wild coefficient.
        if likelihood(x).value > likelihood.margins.log_likelihood(coefficients).value:
            return x
    return np.concatenate([coefficients, likelihood.start(coefficients)])


def climb(
    objective: Objective, likelihood: CopulaLikelihood, start: Array, box: Box, split: int
) -> Maximum:
    """Maximise over parameters whose dependence part starts at ``split``."""
    search = partial(_along_the_ridge, objective, box=box, share=split, tolerance=_LARGE_TOLERANCE)
    if likelihood.solver.name == "dense":
        search = partial(maximise, objective, box=box, tolerance=_TOLERANCE)
    top = search(start)
    if not np.isfinite(top.value):
        raise InputError(
            "The copula likelihood cannot be evaluated at the fitted margins. Look for an "
            "amount that is wrong by orders of magnitude, or try another margin."
        )
    x = np.concatenate([top.x[:split], likelihood.canonical(top.x[split:])])
    return top if np.allclose(x, top.x) else search(x)


def _along_the_ridge(
    objective: Objective, start: Array, box: Box, share: int, tolerance: float
) -> Maximum:
    """Climb in u = −log(1 − share).

    Many plots pin down the nugget's part of the spread, which leaves a narrow ridge between the
    share and the margins. It is curved in the share, and straight in u.
    """
    is_share = np.arange(len(start)) == share
    informations: list[Array] = []

    def to_u(x: Array) -> Array:
        return np.where(is_share, -np.log1p(-x[share]), x)

    def from_u(u: Array) -> Array:
        return np.where(is_share, -np.expm1(-u[share]), u)

    def in_u(u: Array) -> Evaluation:
        at, slope = objective(from_u(u)), np.where(is_share, np.exp(-u[share]), 1.0)

        def information() -> Array:
            informations.append(at.information())
            bend = np.diag(is_share * at.gradient * slope)
            return informations[-1] * np.outer(slope, slope) + bend

        return Evaluation(at.value, at.gradient * slope, information)

    bounds = Box(to_u(box.lower), to_u(box.upper), np.where(is_share, 0.7, box.stride))
    top = maximise(in_u, to_u(start), bounds, tolerance=tolerance)
    # The search ends by working out the information at the top, unless it could not start.
    return replace(top, x=from_u(top.x), information=(informations or [top.information])[-1])
