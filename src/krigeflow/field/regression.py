"""Generalised least squares for y ~ N(Xβ, Σ), and what the error of β adds to kriging.

With RR′ = (X′Σ⁻¹X)⁻¹, the precision that is left once β is integrated out is
P = Σ⁻¹ − Σ⁻¹XRR′X′Σ⁻¹. The first coefficients may have normal priors, whose precisions then add to
X′Σ⁻¹X. Those are always integrated out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from krigeflow.field.solvers import Conditional, Factor, SingularCovarianceError
from krigeflow.field.solvers.base import Derivatives
from krigeflow.support.arrays import Array, blocks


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
        self.root, self._of_basis, self.prior = np.empty((0, 0)), solved[:, 1:], np.empty(0)
        if basis.shape[1]:
            try:
                self.prior = self._choose_prior(values, solved)
                ridge = np.pad(self.prior, (0, basis.shape[1] - len(self.prior)))
                upper = linalg.cholesky(basis.T @ self._of_basis + np.diag(ridge))
            except ValueError:
                raise SingularCovarianceError from None
            self.root = linalg.solve_triangular(upper, np.eye(len(upper)))
        self.shift = self.root @ (self.root.T @ (basis.T @ solved[:, 0]))
        self.residuals = values - basis @ self.shift
        self.weights = solved[:, 0] - self._of_basis @ self.shift
        of_prior = self.prior @ self.shift[: len(self.prior)] ** 2
        self.quadratic = float(self.residuals @ self.weights + of_prior)

    def _choose_prior(self, values: Array, solved: Array) -> Array:
        """The prior precisions of the first coefficients. ``solved`` is Σ⁻¹[values, basis]."""
        return np.empty(0)

    def _integrated(self, restricted: bool) -> int:
        return len(self.root) if restricted else len(self.prior)

    def log_density(self, *, restricted: bool = False, variance: float = 1.0) -> float:
        """That of the values under ``variance`` × Σ; if ``restricted``, that of their contrasts."""
        integrated = self._integrated(restricted)
        count = len(self.residuals) - integrated + len(self.prior)
        log_determinant = self.factor.log_determinant - np.log(self.prior).sum()
        log_determinant -= 2 * np.log(self.root.diagonal()[:integrated]).sum()
        constant = count * np.log(2 * np.pi * variance)
        return float(constant + log_determinant + self.quadratic / variance) / -2

    @property
    def columns(self) -> Array:
        """The residuals, and then XR: the basis, scaled to unit variance of its coefficients."""
        return np.column_stack([self.residuals, self.basis @ self.root])

    def derivatives(self, names: Sequence[str], *, restricted: bool) -> tuple[Derivatives, Array]:
        """Those of log|Σ| and of ``quadratic``; and of all the determinants in the density."""
        integrated = self._integrated(restricted)
        values = self.columns[:, : 1 + integrated] if integrated else self.residuals[:, None]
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
        found = self.factor.precision_at(i, j)
        for part in blocks(len(i), len(self.root)):
            found[part] -= np.einsum("ij,ij->i", self._lost[i[part]], self._lost[j[part]])
        return found

    def universal(self, simple: Conditional, basis: Array) -> Kriged:
        """Universal kriging, from simple kriging of ``columns`` and the targets' ``basis``.

        With weights w, the error of β adds |u|² to the variance, where u = R′(x − X′w).
        """
        trend = basis @ self.root
        unexplained = trend - simple.mean[:, 1:]
        variance = simple.variance + np.einsum("ij,ij->i", unexplained, unexplained)
        # Terms with a prior are random, and so count with the field.
        fixed = slice(len(self.prior), None)
        of_fixed = basis[:, fixed] @ self.root[fixed, fixed] if self.prior.size else trend
        shortfall = variance - 2 * np.einsum("ij,ij->i", of_fixed, unexplained[:, fixed])
        return Kriged(basis @ self.shift + simple.mean[:, 0], variance, shortfall)
