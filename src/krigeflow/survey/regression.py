"""The generalised regression estimator: the design's, applied to a regression's residuals."""

import numpy as np
from scipy import special

from krigeflow.support.arrays import Array
from krigeflow.survey.design import Sampling
from krigeflow.survey.scores import Interval


def regress(sampling: Sampling, y: Array, terms: Array) -> Array:
    """The coefficients of the regression with the design's weights."""
    root, scales = np.sqrt(sampling.weights), _scales(terms)
    return np.linalg.lstsq(root[:, None] * terms / scales, root * y, rcond=1e-9)[0] / scales


def regression_total(
    sampling: Sampling, y: Array, terms: Array, of_cells: Array, weights: Array, *, level: float
) -> Interval:
    """On the strata and on ``terms``, which the cells with these ``weights`` have too.

    The plots' weights are multiplied by the g nearest to 1 at which they give the region's totals
    of those, and the variance is that of g × the residuals (Särndal, Swensson and Wretman 1989).
    """
    terms = np.column_stack([np.eye(len(sampling.sizes))[sampling.strata], terms])
    totals = np.append(sampling.by_stratum(weights), weights @ of_cells) + sampling.own @ terms
    root, scales = np.sqrt(sampling.weights), _scales(terms)
    gap = (totals - sampling.weights @ terms) / scales
    change = np.linalg.lstsq((root[:, None] * terms / scales).T, gap, rcond=1e-9)[0]
    g = 1 + change / np.where(root > 0, root, np.inf)
    residuals = g * (y - terms @ regress(sampling, y, terms))
    estimate, se = float(sampling.weights @ (g * y)), float(np.sqrt(sampling.variance(residuals)))
    reach = float(special.stdtrit(sampling.freedom(residuals), (1 + level) / 2)) * se
    return Interval(estimate, estimate - reach, estimate + reach, se)


def _scales(terms: Array) -> Array:
    largest = np.abs(terms).max(axis=0)
    return np.where(largest > 0, largest, 1.0)
