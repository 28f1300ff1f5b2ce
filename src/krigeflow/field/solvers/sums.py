"""The variance of weighted sums of a field, without a matrix of targets × targets."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csc_array, csr_array, sparray

from krigeflow.field.locations import Locations
from krigeflow.field.solvers.base import Conditional, Factor
from krigeflow.field.terms import Covariance
from krigeflow.support.arrays import Array, blocks

FEW_POINTS = 5000
"""Up to this many points, visiting every pair is as quick as setting up an approximation."""

_ELEMENTS_AT_ONCE = 16_000_000


def variance(covariance: Covariance, points: Locations, weights: Array | sparray) -> Array:
    """w′Kw for each row w of weights, exactly, in time points²."""
    weights = csc_array(weights)
    total = np.zeros(weights.shape[0])
    # Blocks an eighth of the usual size stay in the processor's cache.
    for rows in blocks(len(points), 8 * len(points)):
        part = covariance.matrix(points[: rows.stop], points[rows])
        part[: rows.start] *= 2
        total += weights[:, rows].multiply(weights[:, : rows.stop] @ part).sum(axis=1)
    return total


def krige_sums(
    factor: Factor,
    sites: Locations,
    values: Array,
    targets: Locations,
    weights: sparray,
    site_weights: Callable[[sparray], Array],
) -> Conditional:
    """Predict sums by their ``site_weights`` (sites × sums), with that predictor's own error.

    The error is a contrast of the field, plus noise. Its variance is found directly, as the
    difference between a prior and an explained variance would magnify any approximation.
    """
    everywhere, covariance, weights = sites + targets, factor.covariance, csr_array(weights)
    of_contrasts: Callable[[Array], Array]
    if len(everywhere) <= FEW_POINTS:
        of_contrasts = partial(variance, covariance, everywhere)
    else:
        from krigeflow.field.solvers.separable import SumVariance

        of_contrasts = SumVariance(covariance, everywhere)
    count, step = weights.shape[0], max(1, _ELEMENTS_AT_ONCE // len(everywhere))
    mean, error = np.empty((count, values.shape[1])), np.empty(count)
    for rows in (slice(start, start + step) for start in range(0, count, step)):
        on_sites = site_weights(weights[rows]).T
        of_field = of_contrasts(np.hstack([-on_sites, weights[rows].toarray()]))
        mean[rows] = on_sites @ values
        error[rows] = of_field + on_sites**2 @ factor.noise
    return Conditional(mean, np.maximum(error, 0.0))
