"""The covariance of estimates made in two stages: the margins first, then the dependence.

The margins were fitted as if the plots were independent, so their usual standard errors are too
small. Godambe's sandwich needs the variance of their score under the fitted dependence. Each
plot's score is a function of its normal score z, and by Mehler's formula two such functions
have covariance Σ_k c_ik c_jk ρ_ij^k, where c_k are their Hermite coefficients.
"""

from collections.abc import Iterator
from math import factorial

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from krigeflow.field.locations import Where
from krigeflow.field.solvers import Covariance
from krigeflow.field.truncation import LOG_ROOT_2PI
from krigeflow.support.arrays import Array, blocks
from krigeflow.totals.margins.hurdle import Expansion
from krigeflow.totals.margins.likelihood import Margins

_ORDER = 8
_NODES = 24
# Beyond this many plots, evenly spaced rows of the correlation matrix stand for the rest.
_MAX_ROWS = 4000


def score_variance(
    margins: Margins, coefficients: Array, covariance: Covariance, points: Where
) -> Array:
    """The variance of the independence score, summed over the plots."""
    size = len(points)
    own, hermite = np.zeros((len(coefficients),) * 2), np.zeros((_ORDER, size, len(coefficients)))
    for score, mass, moments in _outcomes(margins, coefficients):
        own += (score.T * mass) @ score
        hermite += moments.T[:, :, None] * score
    hermite /= np.sqrt([factorial(k) for k in range(1, _ORDER + 1)])[:, None, None]

    chosen = np.linspace(0, size - 1, min(size, _MAX_ROWS)).round().astype(int)
    between = np.zeros_like(own)
    for block in blocks(len(chosen), size):
        rows = chosen[block]
        correlation = covariance.matrix(points[rows], points)
        correlation[np.arange(len(rows)), rows] = 0.0
        power = np.ones_like(correlation)
        for order in hermite:
            power *= correlation
            between += order[rows].T @ (power @ order)
    return own + (between + between.T) / 2 * size / len(chosen)


def _outcomes(margins: Margins, coefficients: Array) -> Iterator[tuple[Array, Array, Array]]:
    """For the zero and each quadrature node: the scores, its mass, and E[He_k(z)] over it."""
    terms = margins.sample.observed.terms
    hurdle = margins.hurdle(coefficients, terms)
    p, zeros = hurdle.zero_probability, np.zeros(len(terms.zero))

    def score(y: Array) -> Array:
        return Expansion(lambda each: each.log_density(y), hurdle, terms).jacobian

    if p.any():
        t = hurdle.scores(zeros)
        density = np.exp(-(t**2) / 2 - LOG_ROOT_2PI)
        yield score(zeros), p, -hermite_e.hermevander(t, _ORDER - 1) * density[:, None]
    nodes, weights = hermite_e.hermegauss(_NODES)
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        z = -special.ndtri_exp(special.log_ndtr(-hurdle.threshold) + special.log_ndtr(-node))
        y, mass = np.maximum(hurdle.amounts(z), hurdle.step or 1e-100), (1 - p) * weight
        yield score(y), mass, hermite_e.hermevander(z, _ORDER)[:, 1:] * mass[:, None]


def two_stage_covariance(
    of_margins: Array, given_margins: Array, cross_information: Array
) -> Array:
    """The covariance of all the estimates, from that of the margins and of the dependence.

    The dependence estimate moves with the margins' error, and its own score is uncorrelated
    with theirs (Joe 2005).
    """
    slope = -given_margins @ cross_information
    cross = slope @ of_margins
    return np.block([[of_margins, cross.T], [cross, given_margins + cross @ slope.T]])
