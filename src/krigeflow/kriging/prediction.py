"""Universal kriging of points and of sums, conditional simulation and cross-validation.

Each adds the uncertainty of the trend to the solver's simple kriging. With weights w = C⁻¹k,
that is |u|² for u = R′(x − X′w), where RR′ is the covariance of the trend's coefficients.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import sparray

from krigeflow.arrays import Array, blocks
from krigeflow.kriging.likelihood import Regression
from krigeflow.solvers import Conditional


@dataclass(frozen=True)
class Places:
    """Where to predict, and the two parts of the trend there (see ``Trend.at``)."""

    points: Array
    offset: Array
    basis: Array


@dataclass(frozen=True)
class Moments:
    """Predictions and the variances of their errors."""

    mean: Array
    variance: Array


def _universal(fit: Regression, simple: Conditional, offset: Array, basis: Array) -> Moments:
    unexplained = basis @ fit.root - simple.mean[:, 1:]
    variance = simple.variance + np.einsum("ij,ij->i", unexplained, unexplained)
    return Moments(offset + basis @ fit.shift + simple.mean[:, 0], fit.variance * variance)


def krige_points(fit: Regression, places: Places) -> Moments:
    """The field at each place."""
    simple = fit.factor.predict(fit.columns, places.points)
    return _universal(fit, simple, places.offset, places.basis)


def krige_sums(fit: Regression, places: Places, weights: sparray) -> Moments:
    """Weighted sums of the field; ``weights`` is sums × places."""
    simple = fit.factor.predict_sums(fit.columns, places.points, weights)
    return _universal(fit, simple, weights @ places.offset, weights @ places.basis)


def simulate_field(fit: Regression, places: Places, draws: int, rng: np.random.Generator) -> Array:
    """Places × draws: the trend from its distribution, and then the field given that trend."""
    trend, sd = fit.likelihood.trend, np.sqrt(fit.variance)
    sampler = fit.likelihood.solver.sampler(places.points)
    simulated = np.empty((len(places.points), draws))
    for group in blocks(draws, max(len(places.points), len(fit.residuals))):
        errors = fit.root @ rng.standard_normal((len(fit.root), group.stop - group.start))
        field = sampler.draw(fit.factor, fit.residuals[:, None] / sd - trend.basis @ errors, rng)
        simulated[:, group] = sd * (field + places.basis @ errors)
    simulated += (places.offset + places.basis @ fit.shift)[:, None]
    return simulated


def leave_one_out(fit: Regression) -> Moments:
    """Each observation less its prediction from the others, with the trend estimated again.

    With P = C⁻¹ − C⁻¹X(X′C⁻¹X)⁻¹X′C⁻¹, the error is (Py)ᵢ / Pᵢᵢ, and its variance ρ / Pᵢᵢ
    (Dubrule 1983). Both are NaN at a site that alone determines a term of the trend.
    """
    solved, diagonal = fit.factor.solve(fit.columns), fit.factor.precision_diagonal()
    precision = diagonal - (solved[:, 1:] ** 2).sum(axis=1)
    precision[precision < 1e-9 * diagonal] = np.nan
    return Moments(solved[:, 0] / precision, fit.variance / precision)
