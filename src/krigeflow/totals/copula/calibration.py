"""Tie the predictions to the plots, each of which is predicted from the others.

Cells are multiplied by the factor at which those predictions ŷ add up, with the design's
weights, to what was measured. A total is then right on average whatever the margin misses.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from krigeflow.support.arrays import Array
from krigeflow.support.optimise import invert
from krigeflow.survey.design import Sampling
from krigeflow.totals.copula.forecast import Forecast
from krigeflow.totals.margins import MarginFit

# Half of the correction is made where all of it would add this share to the total's variance.
_HALF_COST = 0.5
# No more than this many of its standard errors is left uncorrected (Efron and Morris 1972).
_MOST_LEFT = 1.5
# The prior spread of the power that flattens the predictions, and its lowest value.
_POWER_SD, _LOWEST_POWER = 0.4, -0.7
# The power spares predictions below this share of the mean, which it would multiply many times.
_FLOOR = 0.05
# A stratum's or a time's own ratio has half the say with this many typical positive amounts.
_CREDIBLE = 5.0
# The plots' own errors are noisy, so they have only this much of the say in the total's variance.
_SAY_OF_ERRORS = 0.65
# A sample of skewed amounts usually lacks the largest, and then looks too precise. So the upper
# end moves out by this much for each unit of the total's skewness, up to one.
_TAIL_ALLOWANCE = 1.0
# The draws take the dependence as known, which matters to the split between zones. That spreads
# up to this much further, for a dependence that the plots hardly show.
_ZONE_ALLOWANCE = 0.4


@dataclass(frozen=True)
class Evidence:
    """The plots' amounts ``y`` and the moments of their forecasts, all for this ``effort``.

    ``model_variance`` is that of the logarithm of the total if the margin is right, and ``cost``
    the share that calibration would then add to it.
    """

    y: Array
    effort: Array
    mean: Array
    variance: Array
    third: Array
    model_variance: float
    cost: float

    @classmethod
    def of(cls, first_stage: MarginFit, forecast: Forecast) -> "Evidence":
        """From the forecast of each plot from the others."""
        margins, x = first_stage.margins, first_stage.coefficients
        effort, zeros = margins.sample.terms.effort, np.zeros(len(margins.sample.y))
        # Effort only scales a continuous amount, while a count says more for more of it.
        unit = zeros + 1 if margins.family.discrete else effort
        units = unit ** np.arange(1, 4)[:, None]
        mean, second, third = forecast.moments(3) / units
        alone = Forecast(first_stage.hurdle, zeros, zeros + 1)
        own, squares = alone.moments(2) / units[:2]
        slope = alone.slopes(margins.sample.terms).T @ (1 / unit)
        information = margins.log_likelihood(x).information()
        of_model = slope @ invert(information, ~margins.box.touched(x)) @ slope
        return cls(
            margins.sample.y / unit,
            effort / unit,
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
    """A prediction m is multiplied by a ratio, and by (m / ``typical`` + floor)^``power``.

    Each time has ``ratios`` for its strata, and a last one for any other stratum. The rest is
    about a total's logarithm: the model's standard ``error`` for it, and how many times as far it
    may really lie ``below`` and ``above``; above, as a share of the estimate. ``apart`` is a
    further error that each time has on its own.
    """

    ratios: list[Array]
    typical: float
    power: float
    error: float
    below: float
    above: float
    apart: float = 0.0

    @classmethod
    def of(
        cls,
        evidence: Evidence,
        periods: Sequence[Array],
        samplings: Sequence[Sampling | None],
        surveys: Sequence[Array],
        borrowed: float,
        visits: float,
    ) -> "Calibration":
        """For times whose plots are the rows ``periods``, and were sampled so.

        Each gives up the share ``borrowed`` of its ratio's departure from that of all the times.
        ``surveys`` has the rows of every surveyed time, whether it is reported or not. A place was
        measured at ``visits`` of them, on average.
        """
        y, mean, trust = evidence.y, evidence.mean, evidence.trust
        typical = float(mean.sum() / evidence.effort.sum())
        size = np.log(mean / evidence.effort / typical + _FLOOR)
        power = trust * _flattening(y, mean, size)
        flat, prior = np.exp(power * size), _CREDIBLE * y[y > 0].mean()
        pooled = y.sum() / (flat @ mean)

        def left_undone(rows: Array) -> float:
            part = mean[rows].sum() / mean.sum()
            gap = np.log(
                (y[rows].sum() + (1 - part) * prior) / (mean[rows].sum() + (1 - part) * prior)
            )
            most = _MOST_LEFT * np.sqrt(evidence.cost * evidence.model_variance / part)
            return float(np.exp(-np.clip((1 - trust) * gap, -most, most)))

        common = left_undone(np.arange(len(y)))

        def departure(rows: Array) -> float:
            own = (y[rows].sum() + prior / 10) / (pooled * flat[rows] @ mean[rows] + prior / 10)
            return float(np.log(own * left_undone(rows) / common))

        # Each plot's factor, and its squared share of its time's total.
        ratios, factors, shares = [], pooled * flat, np.zeros(len(y))
        for rows, sampling in zip(periods, samplings, strict=True):
            if sampling is None:
                ratios.append(np.array([pooled * common]))
                continue
            weights = sampling.unmeasured if sampling.unmeasured.any() else np.ones(len(rows))
            own = _ratios(y[rows], (flat * mean)[rows], weights, sampling.strata, pooled, prior)
            ratios.append(own * left_undone(rows) * np.exp(-borrowed * departure(rows)))
            factors[rows] = own[sampling.strata] * flat[rows]
            shares[rows] = (
                weights * (weights + sampling.own) / (weights @ (factors * mean)[rows]) ** 2
            )
        times = sum(sampling is not None for sampling in samplings)
        if times == 0:
            return cls(ratios, typical, power, 0.0, 1.0, 1.0)
        variance = shares @ (factors**2 * evidence.variance) / times
        observed = np.sqrt(shares @ (y - factors * mean) ** 2 / times / variance)
        # Several samples are less likely than one to lack the largest, unless they are the same.
        skewness = shares**1.5 @ (factors**3 * evidence.third) / (times * variance) ** 1.5
        skewness *= np.sqrt(min(visits, times))
        below = observed**_SAY_OF_ERRORS * np.sqrt(1 + trust**2 * evidence.cost)
        above = below * (1 + _TAIL_ALLOWANCE * np.clip(skewness, 0, 1) * min(observed, 1) ** 2)
        surveyed = [(mean[rows].sum() / mean.sum(), departure(rows)) for rows in surveys]
        apart = np.sqrt(borrowed * _between_times(*np.array(surveyed).T))
        return cls(ratios, typical, power, np.sqrt(variance), below, above, apart)

    def factors(self, predicted: Array, time: int, strata: Array | int) -> Array:
        """What multiplies these predictions, at this time and in these strata."""
        return self.ratios[time][strata] * (predicted / self.typical + _FLOOR) ** self.power

    def stretched(self, drawn: Array, expected: Array, doubt: float) -> Array:
        """Draws of a region and then of its zones, spread as the plots say. They still add up.

        That matters only as far as the total's error is the model's, and not that of a few cells.
        ``doubt`` is how little is known of the dependence, from 0 to 1.
        """
        whole, median = drawn[:, :1], np.median(drawn[:, 0])
        if min(median, expected[0], whole.std()) <= 0:
            return drawn
        share = min(1.0, 3 * (self.error * whole.mean() / whole.std()) ** 2)
        centre = expected[0] * (median / expected[0]) ** share
        below, above = (1 + share * (each - 1) for each in (self.below, self.above))
        # A total is a sum, and an error in its logarithm would give it far too long an upper tail.
        rise = special.inv_boxcox(above * np.log(np.maximum(whole / centre, 1.0)), share)
        ratios = np.where(whole > centre, rise, (whole / centre) ** below)
        split = drawn[:, 1:] / np.where(whole > 0, whole, 1.0)
        usual = np.maximum(split.mean(axis=0), 1e-300)
        split *= (split / usual) ** (share * _ZONE_ALLOWANCE * doubt)
        split /= np.maximum(split.sum(axis=1, keepdims=True), 1e-300)
        return expected[0] * ratios * np.hstack([np.ones(whole.shape), split])


def _ratios(
    y: Array, predicted: Array, weights: Array, strata: Array, pooled: float, prior: float
) -> Array:
    """Each stratum's ratio, drawn toward ``pooled``, and all scaled to hold with the weights."""
    measured, expected = (np.append(np.bincount(strata, each), 0.0) for each in (y, predicted))
    ratios, slack = (measured + prior) / (expected + prior / pooled), weights.mean() * prior / 10
    return ratios * (weights @ y + slack) / (weights @ (predicted * ratios[strata]) + slack)


def _between_times(parts: Array, departures: Array) -> float:
    """The variance of the times' departures, with about Student's allowance for few of them."""
    variance = parts @ departures**2 / max(parts @ (1 - parts), 1e-3)
    return float(variance * (1 + 4 / max(len(parts) - 1, 1)))


def _flattening(y: Array, predicted: Array, size: Array) -> float:
    """The power of ``size`` that is missing from the predictions, if they vary too much."""
    fitted = predicted * y.sum() / predicted.sum()
    size = size - fitted @ size / fitted.sum()
    curvature, pulls = fitted @ size**2, (y - fitted) * size
    if curvature < 1e-9 * fitted.sum():
        return 0.0
    power = pulls.sum() / (curvature + pulls @ pulls / curvature / _POWER_SD**2)
    return float(np.clip(power, _LOWEST_POWER, 0.0))
