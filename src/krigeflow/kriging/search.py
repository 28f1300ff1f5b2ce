"""Find the maximum of the profile likelihood, and say where there is reason to doubt it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from krigeflow.arrays import Array
from krigeflow.kernel_search import canonical, kernel_search
from krigeflow.kernels import Gaussian, Spherical, to_working
from krigeflow.kriging.likelihood import RATIO, Likelihood, Regression, Score
from krigeflow.optimise import Box, Evaluation, maximise
from krigeflow.problems import Flag
from krigeflow.solvers import SingularCovarianceError

RATIO_BOUNDS = (1e-10, 1e6)
# In extents of the region: the likelihood can peak at a range beyond it, and still predict well.
_REACH = 10.0
# The search is cheap up to the first size, and affords close tolerances up to the second.
_FEW_SITES, _THOROUGH_SITES = 250, 1500
_STRIDES = {RATIO: 2.5, "range": 1.5, "smoothness": 0.7, "angle": 0.5, "ratio": 0.7}


@dataclass(frozen=True)
class Peak:
    """The best fit that a search found."""

    regression: Regression
    converged: bool = True


class Space:
    """The bounds and the starting values of a likelihood's searched parameters."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.names = likelihood.held.searched
        self.bounds = {RATIO: (np.log(RATIO_BOUNDS[0]), np.log(RATIO_BOUNDS[1]))}
        kernel, points = likelihood.held.kernel, likelihood.solver.points
        self.thorough = len(points) <= _THOROUGH_SITES
        self.starts = np.empty((1, 0))
        if kernel.free:
            search = kernel_search(kernel, points, reach=_REACH)
            self.bounds |= zip(
                search.names, zip(search.lower, search.upper, strict=True), strict=True
            )
            self.starts = search.starts
        if kernel.range is None and self.thorough:
            # Dependence between the closest pairs alone is a peak of its own.
            shortest = self.starts[self.starts[:, 0] == self.starts[0, 0]]
            shortest[:, 0] -= np.log(5)
            self.starts = np.vstack([shortest, self.starts])
        if RATIO in self.names:
            least = [1e-5] if isinstance(kernel, Gaussian) else []
            ratios = np.log([*least, 0.1, 1.5] if self.thorough else [1.0])
            self.starts = np.array([[x, *start] for start in self.starts for x in ratios])

    def keep_main_axis(self) -> None:
        """From now on, ``angle`` is the bearing of the longest range and never of the shortest."""
        if {"range", "angle", "ratio"} <= set(self.names):
            self.bounds["ratio"] = (self.bounds["ratio"][0], 0.0)

    def box(self, names: tuple[str, ...]) -> Box:
        """The bounds of some of the parameters."""
        lower, upper = np.array([self.bounds[name] for name in names]).T
        return Box(lower, upper, np.array([_STRIDES[name] for name in names]))

    def edge(self, name: str, value: float) -> int:
        """−1 on the lower bound, 1 on the upper, and else 0."""
        if name == "angle":
            return 0
        working = to_working(name, value) if value > 0 else -np.inf
        lower, upper = self.bounds[name]
        return int(working > upper - 1e-6) - int(working < lower + 1e-6)


class _Objective:
    """The likelihood for the maximiser. It remembers the best fit, to spare a factorisation.

    Scoring converges only linearly where the model is not quite right. So near the top, each
    step corrects the last information by the BFGS formula, which also costs nothing.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        self.best: Regression | None = None
        self._last: tuple[Array, Array] | None = None
        self._curvature: Array | None = None

    def __call__(self, x: Array) -> Evaluation:
        regression = attempt(self._likelihood, x)
        if regression is None:
            return Evaluation(-np.inf, np.zeros(len(x)), lambda: np.eye(len(x)))
        if self.best is None or regression.log_likelihood >= self.best.log_likelihood:
            self.best = regression
        score = Score(regression)
        gradient = score.search_gradient()
        self._curvature, self._last = self._corrected(x, gradient), (x, gradient)

        def information() -> Array:
            if self._curvature is None:
                self._curvature = score.search_information()
            return self._curvature

        return Evaluation(regression.log_likelihood, gradient, information)

    def _corrected(self, x: Array, gradient: Array) -> Array | None:
        if self._last is None or self._curvature is None:
            return None
        step, fall = x - self._last[0], self._last[1] - gradient
        expected = self._curvature @ step
        if np.abs(step).max() > 0.5 or not step @ fall > 0.1 * (step @ expected) > 0:
            return None
        correction = np.outer(fall, fall) / (step @ fall)
        return self._curvature + correction - np.outer(expected, expected) / (step @ expected)


def attempt(likelihood: Likelihood, working: Array) -> Regression | None:
    """The fit at a point, unless the covariance is singular there."""
    try:
        return likelihood.at(working)
    except SingularCovarianceError:
        return None


def climb(
    likelihood: Likelihood, space: Space, starts: Iterable[Array], *, tolerance: float
) -> Peak | None:
    """The highest peak above any of the starts; none if the covariance is singular at all."""
    if not likelihood.held.searched:
        regression = attempt(likelihood, np.empty(0))
        return None if regression is None else Peak(regression)
    peaks = []
    for start in starts:
        objective = _Objective(likelihood)
        found = maximise(objective, start, space.box(likelihood.held.searched), tolerance=tolerance)
        if objective.best is not None:
            peaks.append(Peak(objective.best, found.converged))
    return max(peaks, key=lambda peak: peak.regression.log_likelihood, default=None)


def find_peak(likelihood: Likelihood) -> Peak:
    """The maximum of the likelihood, with a nugget of exactly zero where that is best."""
    space, held = Space(likelihood), likelihood.held
    tolerance = 1e-9 if space.thorough else 1e-4
    starts = _best_starts(likelihood, space)
    if len(starts) > 1 and (rough := climb(likelihood, space, starts, tolerance=1e-3)):
        starts = likelihood.working(rough.regression.values)[None]
    peak = climb(likelihood, space, starts, tolerance=tolerance)
    if peak is None:
        raise SingularCovarianceError
    if "angle" in space.names:
        # On the globe, swapping the axes changes the kernel a little, so the climb goes on.
        space.keep_main_axis()
        turned = canonical(peak.regression.kernel, space.names)
        start = likelihood.working(peak.regression.values | turned.to_dict())
        peak = climb(likelihood, space, [start], tolerance=tolerance) or peak
    best = peak.regression
    if held.ratio is None and held.nugget_variance is None and best.ratio < 1e-4:
        without = attempt(likelihood, np.append(-np.inf, likelihood.working(best.values)[1:]))
        if without is not None and without.log_likelihood > best.log_likelihood - 1e-6:
            return Peak(without, peak.converged)
    return peak


def _best_starts(likelihood: Likelihood, space: Space) -> Array:
    """The best start, or where several peaks are likely, the best one at each range."""
    if len(space.starts) == 1:
        return space.starts
    fits = (attempt(likelihood, start) for start in space.starts)
    ranked = space.starts[np.argsort([np.inf if f is None else -f.log_likelihood for f in fits])]
    rugged = isinstance(likelihood.held.kernel, Spherical | Gaussian) or "angle" in space.names
    few = len(likelihood.solver.points) <= _FEW_SITES
    if "range" not in space.names or not (few or (rugged and space.thorough)):
        return ranked[:1]
    return ranked[np.unique(ranked[:, space.names.index("range")], return_index=True)[1]]


def doubts(peak: Peak) -> Iterator[Flag]:
    """The reasons to doubt the peak."""
    best, likelihood = peak.regression, peak.regression.likelihood
    space = Space(likelihood)
    if not peak.converged:
        yield Flag(
            "not_converged",
            "The search stopped short of the likelihood's maximum. Hold a parameter fixed, allow "
            "a nugget, or choose a rougher kernel.",
        )
    if likelihood.held.profiled and RATIO in space.names and _gain(likelihood, best) < 2:
        yield Flag(
            "no_dependence",
            "The residuals show no clear spatial dependence, so the range and the split between "
            "field and nugget mean little. Predictions of a new observation remain sound.",
        )
        return
    for name in space.names:
        edge = space.edge(name, best.values[name])
        if name == RATIO and edge < 0:
            yield Flag(
                "nugget_at_zero",
                "The nugget is estimated as zero, so predictions pass through the data. If the "
                "measurements have a known error, hold 'nugget_variance' at its variance.",
            )
        elif edge:
            yield Flag(f"{name}_at_bound", _bound_message(name, edge, best.values[name]))


def _bound_message(name: str, edge: int, value: float) -> str:
    advice = {
        ("range", 1): "The variogram reaches no sill in the region: consider more trend terms.",
        ("range", -1): "The sites lie too far apart to show the dependence.",
        ("smoothness", 1): "The gaussian kernel describes so smooth a field.",
    }.get((name, edge), "Consider holding it fixed.")
    side = "upper" if edge > 0 else "lower"
    return f"'{name}' stopped at its {side} bound, {value:.4g}, and is not an estimate. {advice}"


def _gain(likelihood: Likelihood, best: Regression) -> float:
    """How much the log-likelihood exceeds that of independent errors."""
    count, residuals = likelihood.degrees_of_freedom, likelihood.trend.residuals
    return best.log_likelihood + count / 2 * (np.log(2 * np.pi * residuals @ residuals / count) + 1)
