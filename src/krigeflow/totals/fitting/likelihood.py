"""The copula's log-likelihood, with its gradient and information."""

from dataclasses import dataclass, replace

import numpy as np

from krigeflow.field.censoring import LOOSE, TIGHT, Cavities, CensoredField, Intervals, propagate
from krigeflow.field.prior import DependencePrior
from krigeflow.field.search import Objective
from krigeflow.field.solvers import Covariance, Solver, choose_solver
from krigeflow.field.truncation import LOG_ROOT_2PI
from krigeflow.support.arrays import Array
from krigeflow.support.optimise import Box, Evaluation
from krigeflow.totals.fitting.dependence import Dependence
from krigeflow.totals.margins.hurdle import Expansion
from krigeflow.totals.margins.likelihood import Margins

# The step of the information's differences, and the fixed point that it needs. The second pair
# takes a fifth fewer sweeps, and moves a standard error by up to 3%.
_EXACT, _APPROXIMATE = (1e-3, TIGHT), (4e-3, 10 * TIGHT)
# Far enough out in a tail, both ends of a count's interval round to the same score.
_NARROWEST = 1e-7


@dataclass(frozen=True)
class Marginal:
    """What depends on the margins' coefficients alone: the ends of the scores, and the density."""

    coefficients: Array
    lower: Expansion
    upper: Expansion
    density: Evaluation


class CopulaLikelihood:
    """log L = log P(scores; Σ) + Σ log(f(y) / φ(z)), the sum being over the exact scores.

    A zero, a count, a presence and a value at the limit are censored, unless there is ``jitter``.
    The parameters have ``names``, and are the parts ``of_margins`` and ``of_dependence``. A call
    adds the margins' penalty, and ``with_prior`` the dependence's prior too.
    """

    def __init__(
        self,
        margins: Margins,
        template: Covariance,
        solver: Solver,
        jitter: Array | None,
        with_prior: bool = False,
    ) -> None:
        self.margins, self.solver, self.jitter = margins, solver, jitter
        self.dependence, self._with_prior = Dependence(template, solver.sites), with_prior
        self.names = [*margins.names, *self.dependence.names]
        self.of_margins = slice(len(margins.names))
        self.of_dependence = slice(len(margins.names), None)
        self._y, self._terms, _ = margins.sample.observed
        y, hurdle = self._y, margins.hurdle(np.zeros(len(margins.names)), self._terms)
        censored = hurdle.censored(y) & (jitter is None)
        self._rows, self._exact = np.flatnonzero(censored), (~censored).astype(float)
        self._before = hurdle.before(y) if hurdle.step and jitter is None else None
        self._has_lower, self._open = censored & (y > 0), censored & hurdle.open_ended(y)
        self._step, self._tolerance = _EXACT if solver.name == "dense" else _APPROXIMATE
        self._cavities: Cavities | None = None
        self._last: Marginal | None = None

    @property
    def box(self) -> Box:
        """The bounds of all the parameters."""
        return self.margins.box + self.dependence.box

    def subset(self, rows: Array) -> "CopulaLikelihood":
        """The likelihood of some of the plots, in the same parameters."""
        margins = replace(self.margins, sample=self.margins.sample.subset(rows))
        jitter = None if self.jitter is None else self.jitter[rows]
        solver = choose_solver(self.solver.sites[rows])
        return CopulaLikelihood(margins, self.dependence.template, solver, jitter, self._with_prior)

    def of(self, margins: Margins) -> "CopulaLikelihood":
        """The likelihood of the same plots, under margins with other penalties."""
        same = CopulaLikelihood(
            margins, self.dependence.template, self.solver, self.jitter, self._with_prior
        )
        same._cavities = self._cavities
        return same

    def covariance(self, dependence: Array) -> Covariance:
        """Σ at the dependence's parameters."""
        return self.dependence.covariance(dependence)

    def _intervals(self, lower: Array, upper: Array) -> Intervals:
        if self._before is not None:
            lower = np.minimum(lower, upper - _NARROWEST)
        return Intervals(
            np.where(self._has_lower, lower, -np.inf), np.where(self._open, np.inf, upper)
        )

    def scores(self, coefficients: Array) -> Intervals:
        """The plots' normal scores, or the intervals in which they lie."""
        hurdle = self.margins.hurdle(coefficients, self._terms)
        upper = hurdle.scores(self._y, self.jitter)
        return self._intervals(
            upper if self._before is None else hurdle.scores(self._before), upper
        )

    def mean_scores(self, coefficients: Array) -> Array:
        """The scores, with a censored one's mean within its interval standing in for it."""
        scores = self.scores(coefficients)
        means = scores.upper.copy()
        means[self._rows] = Cavities(np.zeros(1), np.ones(1)).pull(scores.take(self._rows))
        return means

    def score_jacobian(self, coefficients: Array) -> Array:
        """How each plot's score, or the middle of its interval, moves with the coefficients."""
        marginal = self._marginal(coefficients)
        return (marginal.lower.jacobian + marginal.upper.jacobian) / 2

    def field(self, x: Array, start: Cavities | None = None) -> CensoredField:
        """The field of scores at the parameters ``x``, precise enough for prediction."""
        covariance, scores = self.covariance(x[self.of_dependence]), self.scores(x[self.of_margins])
        return propagate(self.solver, covariance, scores, self._rows, start, tolerance=LOOSE)

    def beats(self, x: Array, value: float) -> bool:
        """Whether the log-likelihood at ``x`` is above a value, without the cost of a gradient."""
        return self._value(x, LOOSE)[0] > value

    def start(self, coefficients: Array) -> Array:
        """The best dependence of a coarse grid. No variogram is used, as that needs jitter."""
        scores = self.mean_scores(coefficients)
        ends, none = Intervals.below(scores / np.sqrt(np.mean(scores**2))), np.empty(0, dtype=int)
        return max(
            self.dependence.starts(),
            key=lambda x: propagate(self.solver, self.covariance(x), ends, none).log_likelihood,
        )

    def _marginal(self, coefficients: Array) -> Marginal:
        if self._last is None or not np.array_equal(self._last.coefficients, coefficients):
            hurdle = self.margins.hurdle(coefficients, self._terms)

            def expansion(y: Array) -> Expansion:
                with np.errstate(all="ignore"):
                    return Expansion(lambda each: each.scores(y, self.jitter), hurdle, self._terms)

            upper = expansion(self._y)
            lower = upper if self._before is None else expansion(self._before)
            density = self.margins.log_likelihood(coefficients, self._exact)
            self._last = Marginal(coefficients, lower, upper, density)
        return self._last

    def _of_ends(self, marginal: Marginal, field: CensoredField) -> list[tuple[Expansion, Array]]:
        """The gradient in each end of the scores."""
        lower, upper = field.gradient
        upper = upper + self._exact * marginal.upper.value
        if marginal.lower is marginal.upper:
            return [(marginal.upper, lower + upper)]
        return [(marginal.lower, lower), (marginal.upper, upper)]

    def _margin_gradient(self, marginal: Marginal, field: CensoredField) -> Array:
        of_ends = sum(slope @ end.jacobian for end, slope in self._of_ends(marginal, field))
        return marginal.density.gradient + of_ends

    def _gradient(self, marginal: Marginal, dependence: Array, field: CensoredField) -> Array:
        of_dependence = self.dependence.gradient(dependence, field.factor, field.values)
        return np.concatenate([self._margin_gradient(marginal, field), of_dependence])

    def _value(self, x: Array, tolerance: float) -> tuple[float, CensoredField | None]:
        """The log-likelihood and its field, or minus infinity and none."""
        marginal, covariance = (
            self._marginal(x[self.of_margins]),
            self.covariance(x[self.of_dependence]),
        )
        jacobians = marginal.lower.jacobian, marginal.upper.jacobian
        if not (np.isfinite(marginal.density.value) and np.isfinite(jacobians).all()):
            return -np.inf, None
        scores = self._intervals(marginal.lower.value, marginal.upper.value)
        field = propagate(
            self.solver, covariance, scores, self._rows, self._cavities, tolerance=tolerance
        )
        if not field.converged:
            return -np.inf, None
        self._cavities = field.cavities
        exact = marginal.density.value + self._exact @ (marginal.upper.value**2 / 2 + LOG_ROOT_2PI)
        return field.log_likelihood + exact, field

    @property
    def priors(self) -> list[tuple[DependencePrior, slice]]:
        """Each prior on the dependence, with its part of the parameters."""
        return [(self.dependence.prior, self.of_dependence)] if self._with_prior else []

    def log_prior(self, x: Array) -> float:
        """What those add to the value of a call."""
        return sum(prior(x[own]).value for prior, own in self.priors)

    def __call__(self, x: Array) -> Evaluation:
        objective: Objective = self._evaluate
        for prior, own in self.priors:
            objective = prior.added_to(objective, own)
        return objective(x)

    def _evaluate(self, x: Array) -> Evaluation:
        value, field = self._value(x, self._tolerance)
        if field is None:
            return Evaluation(value, np.zeros(len(x)), lambda: np.zeros((len(x), len(x))))
        marginal, dependence = self._marginal(x[self.of_margins]), x[self.of_dependence]
        gradient = self._gradient(marginal, dependence, field)
        return Evaluation(
            value, gradient, lambda: self._information(marginal, dependence, field, gradient)
        )

    def given_dependence(self, x: Array) -> Evaluation:
        """The same in the margins' coefficients alone, which needs no differences."""
        value, field = self._value(x, self._tolerance)
        marginal = self._marginal(x[self.of_margins])
        field = field or self.field(x, self._cavities)
        gradient = self._margin_gradient(marginal, field)
        return Evaluation(value, gradient, lambda: self._margin_information(marginal, field))

    def _margin_information(self, marginal: Marginal, field: CensoredField) -> Array:
        jacobian = marginal.upper.jacobian
        return (
            field.information(Intervals(marginal.lower.jacobian, jacobian))
            - jacobian.T @ (self._exact[:, None] * jacobian)
            - sum(end.hessian(slope) for end, slope in self._of_ends(marginal, field))
            + marginal.density.information()
        )

    def _information(
        self, marginal: Marginal, dependence: Array, field: CensoredField, gradient: Array
    ) -> Array:
        """Minus the Hessian: in closed form for the margins, by differences for the rest."""
        own, other = self.of_margins, self.of_dependence
        information = np.zeros((len(gradient), len(gradient)))
        information[own, own] = self._margin_information(marginal, field)
        steps = self._step * np.where(self.dependence.is_share, 1 - dependence, 1.0)

        def gradient_at(moved: Array) -> Array:
            problem = self.solver, self.covariance(moved), field.scores, self._rows
            there = propagate(*problem, field.cavities, tolerance=self._tolerance)
            return self._gradient(marginal, moved, there)

        # A bound that holds a term's own parameter makes its curvature needless, and it is costly.
        held = self.dependence.box.pressed(dependence, gradient[other]) & ~self.dependence.is_share
        for k, moved in enumerate(dependence + np.diag(steps)):
            if not held[k]:
                information[:, other][:, k] = (gradient - gradient_at(moved)) / steps[k]
        information[other, other][held] = np.eye(len(held))[held]
        information[other, own] = information[own, other].T
        return (information + information.T) / 2
