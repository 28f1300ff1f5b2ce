"""A Gaussian field whose zeros are known only to lie below a threshold.

Expectation propagation replaces each censored score by a pseudo-value ỹ with extra noise D, so
that the likelihood, its gradient and kriging all come from the ordinary Gaussian (ỹ, Σ + D).
A site's *cavity* is the normal distribution of its score given all the other sites.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from krigeflow.arrays import Array
from krigeflow.margins.families import LOG_ROOT_2PI
from krigeflow.solvers import Covariance, Factor, Solver

# The information takes differences of the gradient, which needs a tight fixed point.
TIGHT, LOOSE = 1e-6, 2e-3
_MAX_SWEEPS = 200


@dataclass(frozen=True)
class Cavities:
    """The mean and variance of each censored score, given all the other sites."""

    mean: Array
    variance: Array

    def bound(self, thresholds: Array) -> Array:
        """The thresholds in standard units."""
        return (thresholds - self.mean) / np.sqrt(self.variance)

    def pull(self, thresholds: Array) -> Array:
        """The change in the mean on cutting off at the threshold, divided by the variance."""
        bound = self.bound(thresholds)
        hazard = np.sqrt(2 / np.pi) / special.erfcx(-np.minimum(bound, 30.0) / np.sqrt(2))
        return -hazard / np.sqrt(self.variance)

    def matched(self, thresholds: Array) -> Array:
        """The rows 1/D and ỹ/D of the pseudo-data that match the cut-off normals' moments."""
        pull = self.pull(thresholds)
        hazard = -pull * np.sqrt(self.variance)
        lost = np.clip(hazard * (hazard + self.bound(thresholds)), 1e-6, 1 - 1e-6)
        precision = lost / (1 - lost) / self.variance
        return np.array([precision, precision * self.mean + pull / (1 - lost)])


@dataclass(frozen=True)
class CensoredField:
    """The Gaussian that stands in for the scores, of which the sites ``rows`` are censored."""

    factor: Factor
    scores: Array
    values: Array
    rows: Array
    cavities: Cavities
    converged: bool

    @cached_property
    def weights(self) -> Array:
        """a = (Σ + D)⁻¹ ỹ. Minus a is the gradient in the scores and the thresholds alike."""
        return self.factor.solve(self.values)

    @property
    def _spread(self) -> Array:
        return self.cavities.variance + self.factor.noise[self.rows] - self.factor.covariance.nugget

    @property
    def log_likelihood(self) -> float:
        """The density of the exact scores, times the chance that the others lie below theirs."""
        gaussian = -(self.factor.log_determinant + self.values @ self.weights) / 2
        misfit = (self.values[self.rows] - self.cavities.mean) ** 2 / self._spread
        below = special.log_ndtr(self.cavities.bound(self.scores[self.rows]))
        correction = np.sum(below + (misfit + np.log(self._spread)) / 2)
        return float(gaussian + correction - (len(self.values) - len(self.rows)) * LOG_ROOT_2PI)

    def values_for(self, scores: Array) -> Array:
        """The pseudo-values for other scores near these, a column for each, with D as it is."""
        values, rows = scores.copy(), self.rows
        if rows.size == 0:
            return values
        values[rows] += (self.values - self.scores)[rows, None]
        spread, variance = self._spread[:, None], self.cavities.variance[:, None]
        # The shift above is right to first order, so two corrections are plenty.
        for _ in range(2):
            cavities = Cavities(values[rows] - spread * self.factor.solve(values)[rows], variance)
            values[rows] = cavities.mean + spread * cavities.pull(scores[rows])
        return values


def propagate(
    solver: Solver,
    covariance: Covariance,
    scores: Array,
    rows: Array,
    start: Cavities | None = None,
    *,
    tolerance: float = TIGHT,
) -> CensoredField:
    """Find the pseudo-data for the sites ``rows``, whose ``scores`` are upper thresholds.

    ``start`` is the cavities of a nearby solution, which saves sweeps.
    """
    sill, thresholds = covariance.variance + covariance.nugget, scores[rows]
    cavities = start or Cavities(np.zeros(len(rows)), np.full(len(rows), sill))
    if rows.size == 0:
        return CensoredField(solver.factor(covariance), scores, scores, rows, cavities, True)
    update = solver.cavities(covariance, scores, rows)
    natural, damping, change = cavities.matched(thresholds), 1.0, np.inf
    for _ in range(_MAX_SWEEPS):
        noise, pseudo = 1 / natural[0], natural[1] / natural[0]
        # New pseudo-values need no new factorisation, so they settle before the noise moves.
        for settling in range(3):
            if settling:
                settled = cavities.mean + (cavities.variance + noise) * cavities.pull(thresholds)
                pseudo = pseudo + damping * (settled - pseudo)
            a, diagonal = update(pseudo, noise)
            # An approximate solver can stray outside what a conditional variance can be.
            variance = np.clip(1 / diagonal - noise, covariance.nugget, sill)
            cavities = Cavities(pseudo - a / diagonal, variance)
        natural[1] = pseudo / noise
        step = cavities.matched(thresholds) - natural
        previous, change = change, np.sqrt(np.mean((step / (natural[0] + 1 / variance)) ** 2))
        if change < tolerance:
            break
        damping = max(0.7 * damping, 0.3) if change > 0.8 * previous else min(1.2 * damping, 1.0)
        natural = natural + damping * step
    values, extra_noise = scores.copy(), np.zeros(len(scores))
    values[rows], extra_noise[rows] = pseudo, noise
    factor = solver.factor(covariance, extra_noise)
    return CensoredField(factor, scores, values, rows, cavities, bool(change < LOOSE))
