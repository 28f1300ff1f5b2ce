"""The estimators that an agency would use, which rest on the design alone."""

import numpy as np
from scipy import special

from krigeflow.support.arrays import Array
from krigeflow.survey.design import Sampling
from krigeflow.survey.scores import Interval


def mean_total(sampling: Sampling, y: Array, effort: Array, *, level: float) -> Interval:
    """Each stratum's size × its amount for each unit of effort, added up.

    Where all efforts are equal that is the sample mean, the stratified mean or Hájek's estimator.
    """
    mean_effort = sampling.stratum_means(effort)
    mean_effort[mean_effort == 0] = 1.0
    ratio = sampling.stratum_means(y) / mean_effort
    variance = sampling.variance((y - ratio * effort) / mean_effort)
    return _interval(np.sum(sampling.weights * ratio), variance, sampling.freedom, level)


def regress(sampling: Sampling, y: Array, terms: Array) -> Array:
    """The coefficients of the regression with the design's weights."""
    root, scales = np.sqrt(sampling.weights), _scales(terms)
    return np.linalg.lstsq(root[:, None] * terms / scales, root * y, rcond=1e-9)[0] / scales


def regression_total(
    sampling: Sampling, y: Array, terms: Array, totals: Array, *, level: float
) -> Interval:
    """The generalised regression estimator, for ``terms`` whose ``totals`` are known.

    The weights are multiplied by the g nearest to 1 at which they give those totals, and the
    variance is that of g × the residuals (Särndal, Swensson and Wretman 1989).
    """
    root, scales = np.sqrt(sampling.weights), _scales(terms)
    gap = (totals - sampling.weights @ terms) / scales
    change = np.linalg.lstsq((root[:, None] * terms / scales).T, gap, rcond=1e-9)[0]
    g = 1 + change / np.where(root > 0, root, np.inf)
    variance = sampling.variance(g * (y - terms @ regress(sampling, y, terms)))
    return _interval(sampling.weights @ (g * y), variance, sampling.freedom, level)


def zone_totals(
    sampling: Sampling, residuals: Array, zones: Array, sizes: Array, *, level: float
) -> list[Interval]:
    """Each zone's size × the weighted mean at its own plots. With fewer than two, all are used."""
    totals = []
    for zone, size in enumerate(sizes):
        inside = zones == zone
        if inside.sum() < 2:
            inside[:] = True
        covered = sampling.weights @ inside
        mean = sampling.weights @ (inside * residuals) / covered
        variance = sampling.variance(inside * (residuals - mean) * size / covered)
        totals.append(_interval(size * mean, variance, int(inside.sum()) - 1, level))
    return totals


def _scales(terms: Array) -> Array:
    largest = np.abs(terms).max(axis=0)
    return np.where(largest > 0, largest, 1.0)


def _interval(estimate: float, variance: float, freedom: int, level: float) -> Interval:
    se = float(np.sqrt(variance))
    reach = float(special.stdtrit(freedom, (1 + level) / 2)) * se
    return Interval(float(estimate), float(estimate - reach), float(estimate + reach), se)
