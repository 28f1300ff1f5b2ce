"""Find the maxima of the likelihood or of the posterior, by scoring from several starts."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import scipy

from krigeflow.causal.covariance import Edge
from krigeflow.causal.interactions import SHIFTS, Custom
from krigeflow.causal.likelihood import Conditioned, Likelihood
from krigeflow.field.solvers.base import SingularCovarianceError
from krigeflow.support.arrays import Array
from krigeflow.support.optimise import Box, Evaluation, Maximum, maximise
from krigeflow.support.progress import Progress

_TOLERANCE, _ROUGH = 1e-5, 1e-2
_ITERATIONS, _STARTS = 25, 3
_CONTENDING = 3.0


class Search:
    """Climbs the likelihood, or with ``posterior`` the posterior density."""

    def __init__(self, likelihood: Likelihood, *, posterior: bool = False) -> None:
        self._likelihood, self._space, self._posterior = likelihood, likelihood.space, posterior
        self._progress = Progress("Causal model")

    def _evaluate(self, working: Array) -> tuple[float, Conditioned | None]:
        found = self._likelihood.attempt(working)
        if found is None:
            return -np.inf, None
        if self._posterior:
            return found.log_marginal + self._space.log_prior(working), found
        return found.log_likelihood, found

    def _slopes(self, working: Array, found: Conditioned, indices: Array) -> tuple[Array, Array]:
        """The gradient, and the average of the observed and the expected information."""
        a, precision = found.weights, found.projected if self._posterior else found.precision
        gradient, moved = np.empty(len(indices)), np.empty((len(indices), len(a)))
        for k, change in enumerate(self._likelihood.changes(working, found.covariance, indices)):
            moved[k] = change @ a
            gradient[k] = 0.5 * (a @ moved[k] - np.vdot(precision, change))
        curvature = 0.5 * moved @ found.projected @ moved.T
        if self._posterior:
            step, centre = 1e-3, self._space.log_prior(working)
            for k, move in enumerate(step * np.eye(len(working))[indices]):
                up, down = (self._space.log_prior(working + sign * move) for sign in (1, -1))
                gradient[k] += (up - down) / (2 * step)
                curvature[k, k] += max((2 * centre - up - down) / step**2, 0.1)
        return gradient, curvature

    def climb(self, start: Array, searched: Array, tolerance: float) -> Maximum:
        """The nearest peak in the ``searched`` parameters, with the others left as they are."""
        indices, working = np.flatnonzero(searched), start.copy()
        if not indices.size:
            return Maximum(working, self._evaluate(working)[0], np.empty((0, 0)), converged=True)

        def objective(x: Array) -> Evaluation:
            working[indices] = x
            height, found = self._evaluate(working)
            if found is None:
                return Evaluation(height, np.zeros(len(x)), lambda: np.eye(len(x)))
            gradient, curvature = self._slopes(working, found, indices)
            return Evaluation(height, gradient, lambda: curvature)

        box = Box(self._space.lower[indices], self._space.upper[indices], np.ones(len(indices)))
        peak = maximise(objective, start[indices], box, tolerance=tolerance, iterations=_ITERATIONS)
        if tolerance < _ROUGH and np.isfinite(peak.value):
            peak = _polished(objective, peak, box)
        working[indices] = peak.x
        return replace(peak, x=working)

    def peaks(self) -> list[Maximum]:
        """The maxima, highest first, found with the variables apart and then edge by edge."""
        free = self._space.free
        searched = np.array([p.edge is None for p in free], dtype=bool)
        peaks = [self.climb(self._first_start(), searched, _ROUGH)]
        for edge in self._likelihood.network.edges:
            own = np.array([p.edge == edge for p in free], dtype=bool)
            if own.any():
                searched = searched | own
                starts = self._edge_starts(peaks[0].x, edge, searched)
                peaks = _ranked([self.climb(start, searched, _ROUGH) for start in starts])
        contenders = [peak for peak in peaks if peak.value > peaks[0].value - _CONTENDING]
        tolerance = _ROUGH if self._posterior else _TOLERANCE
        return _ranked([self.climb(peak.x, searched, tolerance) for peak in contenders])

    def _first_start(self) -> Array:
        """The best of a few values for each kernel parameter in turn."""
        space = self._space
        best = np.clip([-0.5 * (p.name == "ratio") for p in space.free], space.lower, space.upper)
        trials = {"range": [-2.0, -1.0, 0.0, 1.0], "angle": [k * np.pi / 4 for k in range(4)]}
        for k, parameter in enumerate(space.free):
            if parameter.edge is None and parameter.name in trials:
                starts = np.tile(best, (4, 1))
                starts[:, k] = np.clip(trials[parameter.name], *parameter.bounds)
                best = max(starts, key=lambda start: self._evaluate(start)[0])
        if self._evaluate(best)[1] is None:
            raise SingularCovarianceError
        return best

    def _edge_starts(self, working: Array, edge: Edge, searched: Array) -> Iterator[Array]:
        """Starts for a new edge: the shapes that promise most, and the best without a shift."""
        free = self._space.free
        custom = isinstance(self._likelihood.network.edges[edge], Custom)
        shifts = np.array([p.edge == edge and p.name in SHIFTS and not custom for p in free])
        shape = np.array([p.edge == edge and p.name != "amplitude" for p in free])
        centred = self._promising(working, edge, shape & ~shifts)
        if not shifts.any():
            yield from centred
            return
        # This start keeps the shifted model from ending below the one that it contains.
        yield _ranked([self.climb(x, searched & ~shifts, _ROUGH) for x in centred])[0].x
        narrow = working.copy()
        narrow[shape & ~shifts] = np.maximum(-0.5, self._space.lower[shape & ~shifts] + 0.3)
        yield from self._promising(narrow, edge, shifts)

    def _promising(self, working: Array, edge: Edge, varied: Array) -> list[Array]:
        """Scan a lattice of the ``varied`` parameters, and keep the best of its local maxima."""
        space, count = self._space, int(varied.sum())
        axes = []
        for p in (space.free[k] for k in np.flatnonzero(varied)):
            span = (-1.0, 1.0) if p.link == "log" else (-2.4, 2.4)
            points = 4 if p.link == "log" else {1: 17, 2: 7}.get(count, 3 if count < 5 else 1)
            values = np.linspace(*span, points) if points > 1 else np.zeros(1)
            axes.append(np.unique(np.clip(values, p.bounds[0] + 0.2, p.bounds[1] - 0.2)))
        starts = np.tile(working, (int(np.prod([len(axis) for axis in axes])), 1))
        starts[:, varied] = list(product(*axes))
        amplitude = np.flatnonzero([p.edge == edge and p.name == "amplitude" for p in space.free])
        found, gains = self._likelihood.at(working), np.empty(len(starts))
        for k, start in enumerate(starts):
            self._progress(f"start {k + 1} of {len(starts)}")
            if not amplitude.size:
                gains[k] = self._evaluate(start)[0]
                continue
            # At zero amplitude every shape has the same Σ, and a score test ranks them.
            gradient, curvature = self._slopes(start, found, amplitude)
            newton = gradient[0] / (curvature[0, 0] + 1e-9)
            start[amplitude], gains[k] = np.clip(newton, -1, 1), gradient[0] * newton
        cells = np.array(list(product(*(range(len(axis)) for axis in axes))))
        beside = np.abs(cells[:, None] - cells).max(axis=2, initial=0) <= 1
        tops = [k for k in np.argsort(-gains) if gains[k] >= gains[beside[k]].max()]
        return list(starts[tops[:_STARTS]])


def _polished(objective: Callable[[Array], Evaluation], peak: Maximum, box: Box) -> Maximum:
    """Finish by L-BFGS-B, since scoring only creeps along a ridge whose curvature it misjudges."""
    scale = np.sqrt(peak.information.diagonal().clip(1.0))

    def descent(scaled: Array) -> tuple[float, Array]:
        here = objective(scaled / scale)
        return min(peak.value - here.value, 1e6), -here.gradient / scale

    bounds = scipy.optimize.Bounds(box.lower * scale, box.upper * scale)
    options = {"maxiter": 200, "gtol": 1e-3, "ftol": 1e-8, "maxcor": 30}
    found = scipy.optimize.minimize(
        descent, peak.x * scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    x = np.clip(found.x / scale, box.lower, box.upper)
    slope = np.abs(found.jac[~box.touched(x)]).max(initial=0)
    return replace(peak, x=x, value=peak.value - found.fun, converged=slope < 0.1)


def _ranked(peaks: list[Maximum]) -> list[Maximum]:
    """Highest first, and each hill once."""
    kept: list[Maximum] = []
    for peak in sorted(peaks, key=lambda peak: -peak.value):
        if not any(
            abs(peak.value - other.value) < 0.1 and np.abs(peak.x - other.x).max() < 1
            for other in kept
        ):
            kept.append(peak)
    return kept
