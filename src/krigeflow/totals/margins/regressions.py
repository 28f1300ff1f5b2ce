"""The regressions of the two parts, by statsmodels, with coefficient tables as R prints them."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from krigeflow.support.arrays import Array
from krigeflow.totals.margins.families import BoxCox, Family, Gamma, GeneralisedGamma, Lognormal


@dataclass(frozen=True)
class Regression:
    """Coefficients (then a family's shape), and the rows of R's table where they are final.

    ``table`` has the columns estimate, standard error, z or t, and p-value. It is ``None`` where
    the coefficients are only a start for a likelihood that statsmodels does not have.
    """

    coefficients: Array
    table: Array | None = None
    residual_sd: float | None = None

    def among(self, free: Array) -> "Regression":
        """As a start for the regression on more columns, of which these were the ``free`` ones."""
        if free.all():
            return self
        coefficients = np.zeros(len(free))
        coefficients[free], shape = np.split(self.coefficients, [free.sum()])
        return Regression(np.append(coefficients, shape))

    def divided_by(self, scales: Array) -> "Regression":
        """The regression on columns that are ``scales`` times as large."""
        coefficients, table = self.coefficients.copy(), self.table
        coefficients[: len(scales)] /= scales
        if table is not None:
            table = np.column_stack([table[:, :2] / scales[:, None], table[:, 2:]])
        return Regression(coefficients, table, self.residual_sd)


def _scales(matrix: Array) -> Array:
    """statsmodels takes a column such as a squared northing to dwarf the others to nothing."""
    return np.abs(matrix).max(axis=0)


def _table(result: Any) -> Array:
    return np.column_stack([result.params, result.bse, result.tvalues, result.pvalues])


def _glm(y: Array, matrix: Array, family: Any, **options: Any) -> Any:
    """The fitted model, or ``None`` where the iterations fail."""
    from statsmodels.genmod.generalized_linear_model import GLM

    with warnings.catch_warnings(action="ignore"):
        try:
            result = GLM(y, matrix, family).fit(tol=1e-10, **options)
        except (ValueError, np.linalg.LinAlgError):
            return None
    return result if result.converged and np.isfinite(result.params).all() else None


def regress_zeros(matrix: Array, is_zero: Array) -> Regression:
    """R's ``glm(is_zero ~ ..., binomial)``."""
    from statsmodels.genmod.families import Binomial

    scales = _scales(matrix)
    result = _glm(is_zero.astype(float), matrix / scales, Binomial())
    if result is None:
        return Regression(np.zeros(matrix.shape[1]))
    return Regression(result.params, _table(result)).divided_by(scales)


def regress_amounts(matrix: Array, y: Array, family: Family) -> Regression:
    """R's ``lm(log(y) ~ ...)``, ``glm(y ~ ..., Gamma("log"))``, or ``boxcox`` and then ``lm``."""
    if not family.has_amounts:
        return Regression(np.empty(0))
    scales = _scales(matrix)
    return _regress_amounts(matrix / scales, y, family).divided_by(scales)


def _regress_amounts(matrix: Array, y: Array, family: Family) -> Regression:
    from statsmodels.genmod import families
    from statsmodels.regression.linear_model import OLS

    def with_spread(result: Any) -> Array:
        return np.append(result.params, np.log(result.ssr / len(y)) / 2)

    if isinstance(family, BoxCox):
        # Amounts in units of their geometric mean have no Jacobian: least squares picks the power.
        powers = np.linspace(0.05, 1.5, 30)
        transformed = special.boxcox(y[:, None] / family.typical, powers)
        residuals = transformed - matrix @ np.linalg.lstsq(matrix, transformed)[0]
        best = np.argmin((residuals**2).sum(axis=0))
        start = with_spread(OLS(transformed[:, best], matrix).fit())
        return Regression(np.append(start, powers[best]))
    logs = OLS(np.log(y), matrix).fit()
    if not isinstance(family, Lognormal | Gamma | GeneralisedGamma):
        # R has no table for it, so this is only a start.
        shape = np.clip(np.zeros(len(family.shape_names)), family.box.lower, family.box.upper)
        return Regression(np.append(logs.params, shape))
    if isinstance(family, GeneralisedGamma):
        # The gamma is a member, with the same formula for the mean.
        gamma = _regress_amounts(matrix, y, Gamma())
        return Regression(
            np.append(gamma.coefficients, np.exp(gamma.coefficients[-1])), gamma.table
        )
    if not isinstance(family, Gamma):
        return Regression(with_spread(logs), _table(logs), float(np.sqrt(logs.scale)))
    link = families.links.Log()
    result = _glm(y, matrix, families.Gamma(link), start_params=logs.params, use_t=True)
    if result is None:
        return Regression(with_spread(logs))
    spread = np.log(result.deviance / len(y)) / 2
    return Regression(np.append(result.params, spread), _table(result))


def wald_table(estimates: Array, covariance: Array) -> Array:
    """The same table from a likelihood's own information."""
    se = np.sqrt(np.diag(covariance))
    z = np.divide(estimates, se, out=np.full(len(se), np.nan), where=se > 0)
    return np.column_stack([estimates, se, z, 2 * special.ndtr(-np.abs(z))])
