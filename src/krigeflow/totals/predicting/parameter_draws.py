"""Draws of the parameters from their estimated asymptotic distribution, kept sound."""

import numpy as np

from krigeflow.support.arrays import Array
from krigeflow.support.optimise import invert
from krigeflow.totals.fitting.estimation import Estimate
from krigeflow.totals.margins.likelihood import Margins


class ParameterDraws:
    """The dependence first, and then the margins' coefficients given it. Both stay in bounds.

    Box-Cox has two curved ridges in its likelihood, which straight normal draws would leave for
    amounts that the data rule out. The power is therefore taken as known, as Box and Cox take it,
    and the coefficients follow sigma along their ridge, which is straight in sigma².
    """

    def __init__(self, margins: Margins, estimate: Estimate) -> None:
        split, covariance = len(margins.names), estimate.covariance
        self._box_cox = margins.family.cut_normal
        self._sigma = split - len(margins.family.shape_names)
        if self._box_cox:
            covariance = covariance - np.outer(_slope(covariance, split - 1), covariance[split - 1])
        of_dependence, cross = covariance[split:, split:], covariance[:split, split:]
        self._slope = cross @ invert(of_dependence, np.diag(of_dependence) > 0)
        of_margins = covariance[:split, :split] - self._slope @ cross.T
        if self._box_cox:
            self._ridge = _slope(of_margins, self._sigma) * (np.arange(split) < self._sigma)
        self._roots = matrix_root(of_margins), matrix_root(of_dependence)
        self._x, self._lower, self._upper = (
            np.split(each, [split]) for each in (estimate.x, estimate.box.lower, estimate.box.upper)
        )

    def dependence(self, rng: np.random.Generator, sign: int) -> Array:
        """One draw. The two signs, on the same stream, give an antithetic pair."""
        error = self._roots[1] @ rng.standard_normal(len(self._x[1]))
        return np.clip(self._x[1] + sign * error, self._lower[1], self._upper[1])

    def centre(self, dependence: Array) -> Array:
        """The margins' coefficients that go best with this dependence."""
        centre = self._x[0] + self._slope @ (dependence - self._x[1])
        return np.clip(centre, self._lower[0], self._upper[0])

    def coefficients(self, dependence: Array, count: int, rng: np.random.Generator) -> Array:
        """Rows of the margins' coefficients, given the dependence."""
        errors = rng.standard_normal((count, len(self._x[0]))) @ self._roots[0].T
        if self._box_cox:
            change = errors[:, self._sigma]
            errors = errors + np.outer(np.expm1(2 * change) / 2 - change, self._ridge)
        return np.clip(self.centre(dependence) + errors, self._lower[0], self._upper[0])


def _slope(covariance: Array, k: int) -> Array:
    """The regression of every parameter on the k-th."""
    return covariance[k] / (covariance[k, k] or np.inf)


def matrix_root(covariance: Array) -> Array:
    """A square root that is continuous in the matrix, whatever the parameters' scales."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    divisor = np.where(scale > 0, scale, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(divisor, divisor))
    return scale[:, None] * (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T
