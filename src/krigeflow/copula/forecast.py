"""Each row's distribution given the plots, in closed form and so without the noise of draws."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from krigeflow.arrays import Array
from krigeflow.copula.censoring import CensoredField
from krigeflow.margins import Hurdle, MarginFit, Terms
from krigeflow.margins.hurdle import Expansion
from krigeflow.optimise import invert

_NODES, _MASSES = hermite_e.hermegauss(12)
# One step of Newton's method overshoots for a plot that alone determines a slope.
_LONGEST_STEP = 1.0


@dataclass(frozen=True)
class Forecast:
    """The amounts of ``hurdle`` at normal scores with this ``mean`` and ``variance``."""

    hurdle: Hurdle
    mean: Array
    variance: Array

    @property
    def _above_threshold(self) -> Array:
        return (self.mean - self.hurdle.threshold) / np.sqrt(self.variance)

    @property
    def zero_probability(self) -> Array:
        """The chance that the score lies below the zeros' threshold."""
        return special.ndtr(-self._above_threshold)

    def moments(self, highest: int = 1) -> Array:
        """E Y, E Y², …, a row for each, by Gauss-Hermite quadrature over the positive amounts."""
        log_positive = special.log_ndtr(self._above_threshold)
        nodes = -special.ndtri_exp(log_positive[:, None] + special.log_ndtr(-_NODES))
        amounts = self.hurdle.amounts(self.mean[:, None] + np.sqrt(self.variance)[:, None] * nodes)
        powers = [amounts**power @ _MASSES / _MASSES.sum() for power in range(1, highest + 1)]
        return np.array(powers) * np.exp(log_positive)

    def quantile(self, probability: float) -> Array:
        """The amount that is not exceeded with this probability."""
        return self.hurdle.amounts(self.mean + np.sqrt(self.variance) * special.ndtri(probability))

    def sensitivity(self, terms: Terms, square: Array) -> Array:
        """How far each coefficient moves the score of a row's amount, given its mean ``square``.

        The amount is the root mean square of the positive ones. For the lognormal, that moves the
        row's mean exactly as the coefficients do.
        """
        typical = np.sqrt(square / np.maximum(special.ndtr(self._above_threshold), 1e-300))
        with np.errstate(all="ignore"):
            own = Expansion(lambda each: each.scores(typical), self.hurdle, terms).jacobian
        return np.nan_to_num(own, posinf=0.0, neginf=0.0)

    def widened(self, variance: Array) -> "Forecast":
        """With more variance in the scores."""
        return replace(self, variance=self.variance + variance)


def left_out(first_stage: MarginFit, hurdle: Hurdle, field: CensoredField | None) -> Forecast:
    """Each plot given the others, without refitting.

    Its score has the distribution of its cavity, and its pull on the regressions is taken back.
    """
    margins, terms = first_stage.margins, first_stage.margins.sample.terms
    split, end = terms.zero.shape[1], terms.zero.shape[1] + terms.positive.shape[1]
    pulls = Expansion(lambda each: each.log_density(margins.sample.y), first_stage.hurdle, terms)
    information = margins.log_likelihood(first_stage.coefficients).information()[:end, :end]
    steps = pulls.jacobian[:, :end] @ invert(information, np.ones(end, dtype=bool))
    in_location = np.einsum("ij,ij->i", steps[:, split:], terms.positive)
    hurdle = replace(
        hurdle,
        logit=hurdle.logit - np.einsum("ij,ij->i", steps[:, :split], terms.zero),
        location=hurdle.location - np.clip(in_location, -_LONGEST_STEP, _LONGEST_STEP),
    )
    if field is None:
        return Forecast(hurdle, np.zeros(len(steps)), np.ones(len(steps)))
    cavities = field.every_cavity()
    variance = np.clip(cavities.variance, field.factor.covariance.nugget, 1.0)
    return Forecast(hurdle, cavities.mean, variance)
