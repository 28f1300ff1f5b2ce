"""The copula's log-likelihood, with its gradient and information.

The parameter vector holds the margins' coefficients, then the spatial share, then the kernel's
free parameters on their working scale.
"""

from dataclasses import dataclass, replace

import numpy as np

from krigeflow.arrays import Array
from krigeflow.copula.censoring import LOOSE, Cavities, CensoredField, Intervals, propagate
from krigeflow.geometry import extent
from krigeflow.kernel_search import canonical, kernel_search
from krigeflow.kernels import Kernel, to_working
from krigeflow.margins.families import LOG_ROOT_2PI
from krigeflow.margins.fit import Margins
from krigeflow.margins.hurdle import Expansion
from krigeflow.optimise import Box, Evaluation
from krigeflow.solvers import Covariance, Solver, choose_solver

# Some nugget keeps Σ invertible when plots coincide or the kernel is smooth.
MAX_SHARE = 0.999
_STEP = 1e-3


@dataclass(frozen=True)
class _Marginal:
    """What depends on the margins' coefficients alone."""

    coefficients: Array
    scores: Expansion
    density: Evaluation


def _reach(points: Array) -> float:
    """The distance across the region, as a share of its bounding box's diagonal."""
    far = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmax()]
    return float(np.linalg.norm(points - far, axis=1).max() / (extent(points) or 1.0))


class CopulaLikelihood:
    """log L = log P(scores; Σ) + Σ log(f(y) / φ(z)), the sum being over the exact scores.

    With ``jitter``, a zero has an exact score like any other plot; without, it is censored.
    """

    def __init__(
        self, margins: Margins, kernel: Kernel, solver: Solver, jitter: Array | None
    ) -> None:
        self.margins, self.kernel, self.solver, self.jitter = margins, kernel, solver, jitter
        censored = margins.sample.is_zero & (jitter is None)
        self._rows, self._exact = np.flatnonzero(censored), (~censored).astype(float)
        self._search = kernel_search(kernel, solver.points, reach=_reach(solver.points))
        self._split = len(margins.names)
        self._cavities: Cavities | None = None
        self._last: _Marginal | None = None

    @property
    def box(self) -> Box:
        """The bounds of all the parameters."""
        return self.margins.box + self.dependence_box

    @property
    def dependence_box(self) -> Box:
        """The range is bounded by the region: a longer one would act as a second intercept."""
        search = self._search
        share = Box(np.array([0.0]), np.array([MAX_SHARE]), np.array([0.25]))
        return share + Box(search.lower, search.upper, np.ones(len(search.names)))

    def subset(self, rows: Array) -> "CopulaLikelihood":
        """The likelihood of some of the plots, in the same parameters."""
        margins = replace(self.margins, sample=self.margins.sample.subset(rows))
        jitter = None if self.jitter is None else self.jitter[rows]
        return CopulaLikelihood(
            margins, self.kernel, choose_solver(self.solver.points[rows]), jitter
        )

    def covariance(self, dependence: Array) -> Covariance:
        """Σ for the share and the kernel's parameters."""
        share = float(dependence[0])
        return Covariance.single(self.kernel.at(self.kernel.free, dependence[1:]), share, 1 - share)

    def canonical(self, dependence: Array) -> Array:
        """The same dependence, with an anisotropy told by its longest axis."""
        free = self.kernel.free
        kernel = canonical(self.covariance(dependence).kernel, free)
        return np.array([dependence[0], *(to_working(name, kernel.value(name)) for name in free)])

    def scores(self, coefficients: Array) -> Array:
        """The plots' normal scores; for a censored zero, its threshold."""
        return self.margins.hurdle(coefficients).scores(self.margins.sample.y, self.jitter)

    def mean_scores(self, coefficients: Array) -> Array:
        """The scores, with a censored one's mean below its threshold standing in for it."""
        scores = self.scores(coefficients)
        scores[self._rows] = Cavities(np.zeros(1), np.ones(1)).pull(
            Intervals.below(scores[self._rows])
        )
        return scores

    def field(self, x: Array, start: Cavities | None = None) -> CensoredField:
        """The field of scores at the parameters ``x``, precise enough for prediction."""
        coefficients, dependence = np.split(x, [self._split])
        covariance, scores = self.covariance(dependence), Intervals.below(self.scores(coefficients))
        return propagate(self.solver, covariance, scores, self._rows, start, tolerance=LOOSE)

    def _propagate(self, scores: Array, dependence: Array, start: Cavities | None) -> CensoredField:
        ends = Intervals.below(scores)
        return propagate(self.solver, self.covariance(dependence), ends, self._rows, start)

    def start(self, coefficients: Array) -> Array:
        """The best dependence of a coarse grid. No variogram is used, as that needs jitter."""
        scores = self.mean_scores(coefficients)
        scores /= np.sqrt(np.mean(scores**2))
        candidates = [np.append(0.4, kernel) for kernel in self._search.starts]
        ends, none = Intervals.below(scores), np.empty(0, dtype=int)
        return max(
            candidates,
            key=lambda x: propagate(self.solver, self.covariance(x), ends, none).log_likelihood,
        )

    def _marginal(self, coefficients: Array) -> _Marginal:
        if self._last is None or not np.array_equal(self._last.coefficients, coefficients):
            sample = self.margins.sample
            with np.errstate(all="ignore"):
                scores = Expansion(
                    lambda hurdle: hurdle.scores(sample.y, self.jitter),
                    self.margins.hurdle(coefficients),
                    sample.terms,
                )
            density = self.margins.log_likelihood(coefficients, self._exact)
            self._last = _Marginal(coefficients, scores, density)
        return self._last

    def score_jacobian(self, coefficients: Array) -> Array:
        """How each plot's score moves with the coefficients."""
        return self._marginal(coefficients).scores.jacobian

    def _gradient(self, marginal: _Marginal, field: CensoredField) -> Array:
        of_scores = self._exact * field.scores.upper - field.weights
        names = ["variance", "nugget", *self.kernel.free]
        parts = field.factor.derivatives(field.values[:, None], names)
        variance, nugget, *kernel = -(parts.log_determinant + parts.quadratic[:, 0]) / 2
        of_margins = marginal.density.gradient + of_scores @ marginal.scores.jacobian
        return np.concatenate([of_margins, [variance - nugget], kernel])

    def __call__(self, x: Array) -> Evaluation:
        coefficients, dependence = np.split(x, [self._split])
        marginal = self._marginal(coefficients)
        scores = marginal.scores.value
        failed = Evaluation(-np.inf, np.zeros(len(x)), lambda: np.zeros((len(x), len(x))))
        if not (
            np.isfinite(marginal.density.value) and np.isfinite(marginal.scores.jacobian).all()
        ):
            return failed
        field = self._propagate(scores, dependence, self._cavities)
        if not field.converged:
            return failed
        self._cavities = field.cavities
        jacobians = marginal.density.value + self._exact @ (scores**2 / 2 + LOG_ROOT_2PI)
        gradient = self._gradient(marginal, field)
        return Evaluation(
            field.log_likelihood + jacobians,
            gradient,
            lambda: self._information(marginal, dependence, field, gradient),
        )

    def _information(
        self, marginal: _Marginal, dependence: Array, field: CensoredField, gradient: Array
    ) -> Array:
        """Minus the Hessian: in closed form for the margins, by differences for the rest."""
        split, jacobian = self._split, marginal.scores.jacobian
        information = np.empty((len(gradient), len(gradient)))
        # The second derivative of log P in scores and thresholds is −(Σ + D)⁻¹.
        information[:split, :split] = (
            jacobian.T @ (field.factor.solve(jacobian) - self._exact[:, None] * jacobian)
            - marginal.scores.hessian(self._exact * field.scores.upper - field.weights)
            + marginal.density.information()
        )
        steps = np.full(len(dependence), _STEP)
        steps[0] *= 1 - dependence[0]
        for k, move in enumerate(np.diag(steps)):
            moved = self._propagate(field.scores.upper, dependence + move, field.cavities)
            information[:, split + k] = (gradient - self._gradient(marginal, moved)) / steps[k]
        information[split:, :split] = information[:split, split:].T
        return (information + information.T) / 2
