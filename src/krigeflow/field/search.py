"""What the searches for a likelihood's maximum share, around ``support.optimise.maximise``."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from krigeflow.field.solvers import SingularCovarianceError
from krigeflow.support.arrays import Array
from krigeflow.support.optimise import Box, Evaluation, Maximum, maximise

T = TypeVar("T")
Objective = Callable[[Array], Evaluation]

THOROUGH_SITES = 1500
"""Up to this size, a search affords many starts and close tolerances."""
PILOT_THINNING, PILOT_TOLERANCE = 6, 0.1
"""A large search starts from a rough fit to one site in so many."""
GOLDEN = (5**0.5 - 1) / 2
"""The fractional parts of its multiples spread evenly, and keep step with no period."""


def attempt(fit_at: Callable[[Array], T], working: Array) -> T | None:
    """The fit at a point, unless a search has strayed to a singular covariance."""
    try:
        return fit_at(working)
    except SingularCovarianceError:
        return None


class _Scoring:
    """An objective for the maximiser, which is minus infinity where the covariance is singular.

    Scoring converges only linearly where the model is not quite right. So near the top, each
    step may have the last information ``corrected`` by the BFGS formula, which costs nothing.
    """

    def __init__(self, objective: Objective, corrected: bool) -> None:
        self._objective, self._corrects = objective, corrected
        self._last: tuple[Array, Array] | None = None
        self._curvature: Array | None = None

    def __call__(self, x: Array) -> Evaluation:
        if (here := attempt(self._objective, x)) is None:
            return Evaluation(-np.inf, np.zeros(len(x)), lambda: np.eye(len(x)))
        if not self._corrects:
            return here
        self._curvature, self._last = self._corrected(x, here.gradient), (x, here.gradient)

        def information() -> Array:
            if self._curvature is None:
                self._curvature = here.information()
            return self._curvature

        return Evaluation(here.value, here.gradient, information)

    def _corrected(self, x: Array, gradient: Array) -> Array | None:
        if self._last is None or self._curvature is None:
            return None
        step, fall = x - self._last[0], self._last[1] - gradient
        expected = self._curvature @ step
        if np.abs(step).max() > 0.5 or not step @ fall > 0.1 * (step @ expected) > 0:
            return None
        correction = np.outer(fall, fall) / (step @ fall)
        return self._curvature + correction - np.outer(expected, expected) / (step @ expected)


def ascend(
    objective: Objective,
    start: Array,
    box: Box,
    *,
    tolerance: float,
    iterations: int = 100,
    corrected: bool = True,
) -> Maximum:
    """The peak above a start, by scoring."""
    scoring = _Scoring(objective, corrected)
    return maximise(scoring, start, box, tolerance=tolerance, iterations=iterations)


def ranked(peaks: Iterable[Maximum]) -> list[Maximum]:
    """Highest first, and each hill once."""
    kept: list[Maximum] = []
    for peak in sorted(peaks, key=lambda peak: -peak.value):
        if not any(
            abs(peak.value - other.value) < 0.1 and np.abs(peak.x - other.x).max() < 1
            for other in kept
        ):
            kept.append(peak)
    return kept
