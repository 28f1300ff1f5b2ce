"""Universal kriging of points and of sums, conditional simulation and cross-validation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import sparray

from krigeflow.field.locations import Locations
from krigeflow.field.regression import Kriged
from krigeflow.field.solvers import Conditional
from krigeflow.kriging.likelihood import Regression
from krigeflow.support.arrays import Array, blocks


@dataclass(frozen=True)
class Places:
    """Where to predict, and the trend there (see ``Trend.at`` and ``Trend.doubt``)."""

    where: Locations
    offset: Array
    basis: Array
    doubt: Array


@dataclass(frozen=True)
class Moments:
    """Predictions and the variances of their errors."""

    mean: Array
    variance: Array


def _universal(
    fit: Regression, simple: Conditional, offset: Array, basis: Array, doubt: Array
) -> Kriged:
    unit, of_levels = fit.universal(simple, basis), np.einsum("ij,ij->i", doubt, doubt)
    variance, shortfall = (fit.variance * x + of_levels for x in (unit.variance, unit.shortfall))
    return Kriged(offset + unit.mean, variance, shortfall)


def krige_points(fit: Regression, places: Places) -> Kriged:
    """The field at each place."""
    simple = fit.factor.predict(fit.columns, places.where)
    return _universal(fit, simple, places.offset, places.basis, places.doubt)


def krige_sums(fit: Regression, places: Places, weights: sparray) -> Kriged:
    """Weighted sums of the field; ``weights`` is sums × places."""
    simple = fit.factor.predict_sums(fit.columns, places.where, weights)
    parts = (weights @ part for part in (places.offset, places.basis, places.doubt))
    return _universal(fit, simple, *parts)


def simulate_field(
    fit: Regression, places: Places, draws: int, rng: np.random.Generator
) -> Iterator[tuple[slice, Array]]:
    """Some draws after others: the trend from its distribution, and the field given that trend."""
    trend, sd, solver = fit.likelihood.trend, np.sqrt(fit.variance), fit.likelihood.solver
    sampler, centre = solver.sampler(places.where), places.offset + places.basis @ fit.shift
    at_sites = len(fit.residuals) * len((solver.sites + places.where).by_time())
    for group in blocks(draws, max(len(places.where), at_sites)):
        errors = fit.root @ rng.standard_normal((len(fit.root), group.stop - group.start))
        field = sampler.draw(fit.factor, fit.residuals[:, None] / sd - trend.basis @ errors, rng)
        levels = places.doubt @ rng.standard_normal((places.doubt.shape[1], field.shape[1]))
        yield group, sd * (field + places.basis @ errors) + centre[:, None] + levels


def leave_one_out(fit: Regression) -> Moments:
    """Each observation less its prediction from the others, with the trend estimated again.

    With P = C⁻¹ − C⁻¹X(X′C⁻¹X)⁻¹X′C⁻¹, the error is (Py)ᵢ / Pᵢᵢ, and its variance ρ / Pᵢᵢ
    (Dubrule 1983). Both are NaN at a site that alone determines a term of the trend.
    """
    precision = fit.projected_diagonal()
    return Moments(fit.weights / precision, fit.variance / precision)
