"""Tie the predictions to the plots, each of which is predicted from the others.

Cells are multiplied by the factor at which those predictions ŷ add up, with the design's
weights, to what was measured. A total is then right on average whatever the margin misses.
"""

from dataclasses import dataclass, replace

import numpy as np

from krigeflow.arrays import Array
from krigeflow.copula.forecast import Forecast
from krigeflow.margins import Hurdle, MarginFit
from krigeflow.margins.hurdle import Expansion
from krigeflow.optimise import invert
from krigeflow.survey.design import Sampling

# Half of the correction is made where all of it would add this share to the total's variance.
_HALF_COST = 0.5
# No more than this many of its standard errors is left uncorrected (Efron and Morris 1972).
_MOST_LEFT = 1.5
# The prior spread of the power that flattens the predictions, and its lowest value.
_POWER_SD, _LOWEST_POWER = 0.4, -0.7
# The power spares predictions below this share of the mean, which it would multiply many times.
_FLOOR = 0.05
# A stratum's own ratio has half the say once it holds this many typical positive amounts.
_CREDIBLE = 5.0
# The plots' own errors are noisy, so they have only this much of the say in the total's variance.
_SAY_OF_ERRORS = 0.65
# A sample of skewed amounts usually lacks the largest, and then looks too precise. So the upper
# end moves out by this much for each unit of the total's skewness, up to one.
_TAIL_ALLOWANCE = 0.5


@dataclass(frozen=True)
class Evidence:
    """The plots' amounts ``y`` and the moments of their forecasts, all for one unit of effort.

    ``model_variance`` is that of the logarithm of the total if the margin is right, and ``cost``
    the share that calibration would then add to it.
    """

    y: Array
    mean: Array
    variance: Array
    third: Array
    model_variance: float
    cost: float

    @classmethod
    def of(cls, first_stage: MarginFit, forecast: Forecast) -> "Evidence":
        """From the forecast of each plot from the others."""
        margins, x = first_stage.margins, first_stage.coefficients
        effort = margins.sample.terms.effort
        mean, second, third = forecast.moments(3) / effort ** np.arange(1, 4)[:, None]
        zeros = np.zeros(len(mean))

        def independent(hurdle: Hurdle, highest: int = 1) -> Array:
            return Forecast(replace(hurdle, effort=zeros + 1), zeros, zeros + 1).moments(highest)

        own, squares = independent(first_stage.hurdle, 2)
        slope = Expansion(
            lambda each: independent(each)[0], first_stage.hurdle, margins.sample.terms
        ).jacobian.sum(axis=0)
        information = margins.log_likelihood(x).information()
        of_model = slope @ invert(information, ~margins.box.touched(x)) @ slope
        return cls(
            margins.sample.y / effort,
            mean,
            second - mean**2,
            third - 3 * mean * second + 2 * mean**3,
            float(of_model / own.sum() ** 2),
            max(float((squares - own**2).sum() / of_model) - 1, 0.0),
        )

    @property
    def trust(self) -> float:
        """The share of the correction that is made: all where it is free, as under the gamma."""
        return 1 / (1 + (self.cost / _HALF_COST) ** 2)


@dataclass(frozen=True)
class Calibration:
    """A prediction m in stratum h is multiplied by ``ratios[h]`` × (m / ``typical`` + floor)^power.

    The rest is about the total's logarithm: the model's standard ``error`` for it, and how many
    times as far it may really lie ``below`` and ``above``.
    """

    ratios: Array
    typical: float
    power: float
    error: float
    below: float
    above: float

    @classmethod
    def of(cls, evidence: Evidence, sampling: Sampling) -> "Calibration":
        """For plots that stand for the cells as ``sampling`` says."""
        y, strata = evidence.y, sampling.strata
        weights = sampling.unmeasured if sampling.unmeasured.any() else np.ones(len(y))
        typical = float(evidence.mean.mean())
        size = np.log(evidence.mean / typical + _FLOOR)
        power = evidence.trust * _flattening(y, evidence.mean, size)
        flattened, positive = evidence.mean * np.exp(power * size), y[y > 0].mean()

        prior, pooled = _CREDIBLE * positive, y.sum() / flattened.sum()
        ratios = (np.bincount(strata, y) + prior) / (
            np.bincount(strata, flattened) + prior / pooled
        )
        slack = weights.mean() * positive / 2
        ratios *= (weights @ y + slack) / (weights @ (flattened * ratios[strata]) + slack)

        factors = ratios[strata] * np.exp(power * size)
        total = weights @ (factors * evidence.mean)
        shares = weights * (weights + sampling.own) / total**2
        variance = shares @ (factors**2 * evidence.variance)
        gap, most = np.log(y.sum() / evidence.mean.sum()), evidence.cost * evidence.model_variance
        left = np.clip(
            (1 - evidence.trust) * gap, *(_MOST_LEFT * np.sqrt(most) * np.array([-1, 1]))
        )
        observed = np.sqrt(shares @ (y - factors * evidence.mean) ** 2 / variance)
        skewness = shares**1.5 @ (factors**3 * evidence.third) / variance**1.5
        below = observed**_SAY_OF_ERRORS * np.sqrt(1 + evidence.trust**2 * evidence.cost)
        above = below * (1 + _TAIL_ALLOWANCE * np.clip(skewness, 0, 1) * min(observed, 1) ** 2)
        return cls(ratios * np.exp(-left), typical, power, np.sqrt(variance), below, above)

    def factors(self, predicted: Array, strata: Array) -> Array:
        """What multiplies these predictions, in these strata."""
        return self.ratios[strata] * (predicted / self.typical + _FLOOR) ** self.power

    def stretch(self, drawn: Array, expected: float) -> Array:
        """What multiplies each draw, so that the ``drawn`` totals spread as the plots say.

        That matters only as far as the total's error is the model's, and not that of a few cells.
        """
        median = np.median(drawn)
        if min(median, expected, drawn.std()) <= 0:
            return np.ones(len(drawn))
        share = min(1.0, 3 * (self.error * drawn.mean() / drawn.std()) ** 2)
        centre = expected * (median / expected) ** share
        powers = share * (np.where(drawn > centre, self.above, self.below) - 1)
        return expected / centre * np.where(drawn > 0, drawn / centre, 1.0) ** powers


def _flattening(y: Array, predicted: Array, size: Array) -> float:
    """The power of ``size`` that is missing from the predictions, if they vary too much."""
    fitted = predicted * y.sum() / predicted.sum()
    size = size - fitted @ size / fitted.sum()
    curvature, pulls = fitted @ size**2, (y - fitted) * size
    if curvature < 1e-9 * fitted.sum():
        return 0.0
    power = pulls.sum() / (curvature + pulls @ pulls / curvature / _POWER_SD**2)
    return float(np.clip(power, _LOWEST_POWER, 0.0))
