"""Checks that need no held-out plots: residuals, the worth of the spatial term, extrapolation."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special, stats

from krigeflow.field.kernels import Exponential
from krigeflow.support import columns
from krigeflow.support.arrays import Array
from krigeflow.totals.copula import CopulaFit
from krigeflow.totals.fitting.estimation import estimate_independent
from krigeflow.totals.response_fit import fit_response


def quantile_residuals(fit: CopulaFit, rng: np.random.Generator) -> Array:
    """Φ⁻¹ of each plot's distribution function given all the others; random within a jump.

    Under the model each is standard normal.
    """
    sample = fit.margins.margins.sample
    jitter = rng.uniform(size=len(sample.observed.y))
    if (field := fit.posterior.field) is None:
        return fit.margins.hurdle.scores(sample.y, jitter[sample.rows])
    residuals = field.weights / np.sqrt(field.factor.precision_diagonal())
    lower, upper = map(field.cavities.bound, field.scores.take(field.rows))
    residuals[field.rows] = stats.truncnorm.ppf(jitter[field.rows], lower, upper)
    return residuals[sample.rows]


def residuals_by_time(residuals: pd.DataFrame) -> pd.DataFrame:
    """The number of plots, and the mean and spread of their ``residual``, at each ``time``."""
    if "time" not in residuals:
        return pd.DataFrame(columns=["time", "plots", "mean", "sd"])
    return (
        residuals.groupby("time")["residual"].agg(plots="size", mean="mean", sd="std").reset_index()
    )


@dataclass(frozen=True)
class Normality:
    """The residuals' shape, with the p-value of Jarque and Bera's test."""

    skewness: float
    excess_kurtosis: float
    p_value: float


def normality(residuals: Array) -> Normality:
    """How far the residuals are from normal."""
    return Normality(
        float(stats.skew(residuals)),
        float(stats.kurtosis(residuals)),
        float(stats.jarque_bera(residuals).pvalue),
    )


@dataclass(frozen=True)
class SpatialTest:
    """The likelihood-ratio test of no dependence. ``in_model`` says if the fit has the term."""

    statistic: float
    p_value: float
    in_model: bool


def spatial_test(fit: CopulaFit) -> SpatialTest:
    """Compare with independent plots; a fit without dependence, with an exponential kernel.

    Under no dependence the share lies on its bound and the range means nothing, so the usual
    theory fails. A χ² with a degree of freedom for each dependence parameter is conservative.
    """
    estimate, in_model = fit.estimate, fit.likelihood is not None
    if not in_model:
        model = replace(fit.model, kernel=Exponential(), likelihood="censored", method="two_stage")
        estimate = fit_response(model, fit.observed, None, margins=fit.margins).estimate
    gain = estimate.log_likelihood - estimate_independent(fit.margins).log_likelihood
    statistic, freedom = max(2 * gain, 0.0), len(estimate.x) - len(fit.coefficients)
    return SpatialTest(statistic, float(special.chdtrc(freedom, statistic)), in_model)


def extrapolation(plots: pd.DataFrame, cells: pd.DataFrame, covariates: list[str]) -> pd.DataFrame:
    """The share of cells outside the plots' range: of ``any`` covariate, and then of each."""
    plots, cells = (columns.quantity_table(table, covariates) for table in (plots, cells))
    names = [name for name in plots if name in cells]
    low, high = plots[names].min(), plots[names].max()
    outside = cells[names].lt(low) | cells[names].gt(high)
    return pd.DataFrame(
        {
            "covariate": ["any", *names],
            "plots_min": [np.nan, *low],
            "plots_max": [np.nan, *high],
            "share_outside": [outside.any(axis=1).mean(), *outside.mean()],
        }
    )
