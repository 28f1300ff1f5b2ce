"""Generalised least squares for y ~ N(Xβ, Σ), and what the error of β adds to kriging.

With RR′ = (X′Σ⁻¹X)⁻¹, the precision that is left once β is integrated out is
P = Σ⁻¹ − Σ⁻¹XRR′X′Σ⁻¹.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from krigeflow.field.solvers import Conditional, Factor, SingularCovarianceError
from krigeflow.field.solvers.base import Derivatives
from krigeflow.support.arrays import Array


@dataclass(frozen=True)
class Kriged:
    """Predictions, the variances of their errors, and how much less they vary than the field."""

    mean: Array
    variance: Array
    shortfall: Array


class LeastSquares:
    """The coefficients ``shift`` of the ``basis``, and the ``root`` R of their covariance."""

    def __init__(self, factor: Factor, basis: Array, values: Array) -> None:
        self.factor, self.basis = factor, basis
        solved = factor.solve(np.column_stack([values, basis]))
        self.root, self._of_basis = np.empty((0, 0)), solved[:, 1:]
        if basis.shape[1]:
            try:
                upper = linalg.cholesky(basis.T @ self._of_basis)
            except ValueError:
                raise SingularCovarianceError from None
            self.root = linalg.solve_triangular(upper, np.eye(len(upper)))
        self.shift = self.root @ (self.root.T @ (basis.T @ solved[:, 0]))
        self.residuals = values - basis @ self.shift
        self.weights = solved[:, 0] - self._of_basis @ self.shift
        self.quadratic = float(self.residuals @ self.weights)

    def log_density(self, *, restricted: bool = False, variance: float = 1.0) -> float:
        """That of the values under ``variance`` × Σ; if ``restricted``, that of their contrasts."""
        count, log_determinant = len(self.residuals), self.factor.log_determinant
        if restricted:
            count -= len(self.root)
            log_determinant -= 2 * np.log(self.root.diagonal()).sum()
        constant = count * np.log(2 * np.pi * variance)
        return float(constant + log_determinant + self.quadratic / variance) / -2

    @property
    def columns(self) -> Array:
        """The residuals, and then XR: the basis, scaled to unit variance of its coefficients."""
        return np.column_stack([self.residuals, self.basis @ self.root])

    def derivatives(self, names: Sequence[str], *, restricted: bool) -> tuple[Derivatives, Array]:
        """Those of log|Σ| and of ``quadratic``; and of all the determinants in the density."""
        values = self.columns if restricted else self.residuals[:, None]
        parts = self.factor.derivatives(values, names)
        # The further columns give the derivative of log|X′Σ⁻¹X|.
        of_determinants = parts.log_determinant + parts.quadratic[:, 1:].sum(axis=1)
        return replace(parts, quadratic=parts.quadratic[:, 0]), of_determinants

    @cached_property
    def _lost(self) -> Array:
        return self._of_basis @ self.root

    def average_information(self, moved: Array) -> Array:
        """½ M′PM for the columns M = ∂Σ Σ⁻¹ residuals: between the observed and the expected."""
        lost = self._lost.T @ moved
        return (moved.T @ self.factor.solve(moved) - lost.T @ lost) / 2

    def projected(self, i: Array, j: Array) -> Array:
        """The entries of P at some pairs of sites."""
        return self.factor.precision_at(i, j) - np.einsum("ij,ij->i", self._lost[i], self._lost[j])

    def projected_diagonal(self) -> Array:
        """The diagonal of P, with NaN at a site that alone determines a coefficient."""
        diagonal = self.factor.precision_diagonal()
        left = diagonal - (self._lost**2).sum(axis=1)
        return np.where(left < 1e-9 * diagonal, np.nan, left)

    def universal(self, simple: Conditional, basis: Array) -> Kriged:
        """Universal kriging, from simple kriging of ``columns`` and the targets' ``basis``.

        With weights w, the error of β adds |u|² to the variance, where u = R′(x − X′w).
        """
        trend = basis @ self.root
        unexplained = trend - simple.mean[:, 1:]
        variance = simple.variance + np.einsum("ij,ij->i", unexplained, unexplained)
        shortfall = variance - 2 * np.einsum("ij,ij->i", trend, unexplained)
        return Kriged(basis @ self.shift + simple.mean[:, 0], variance, shortfall)
