"""Fit the margins as if the plots were independent, and choose their family."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from krigeflow import columns
from krigeflow.arrays import Array
from krigeflow.fitted import table_to_dict
from krigeflow.margins import regressions, shrinkage
from krigeflow.margins.families import FAMILIES, Family
from krigeflow.margins.hurdle import Expansion, Hurdle, Terms
from krigeflow.margins.sample import Sample
from krigeflow.margins.separation import firth_penalty, separated_rows
from krigeflow.optimise import Box, Evaluation, Maximum, invert, maximise
from krigeflow.problems import Flag, InputError, suggest

MarginName = Literal["auto", "lognormal", "gamma", "box_cox", "generalised_gamma"]
Estimator = Literal["calibrated", "plain"]

# A logistic fit that keeps every logit within this has a finite maximum, and needs no check.
_SUSPECT_LOGIT = 12.0
# A family with a further parameter must win by this much AIC. Dependent plots make chance wins
# common, and a Box-Cox power that is fitted to chance moves a total by several percent.
_CLEARLY_BETTER = 4.0
_PLAIN_CHOICE = ["lognormal", "gamma", "box_cox"]


@dataclass(frozen=True)
class Margins:
    """A family on a sample: the likelihood of independent plots, in the coefficients."""

    sample: Sample
    family: Family
    separated: bool
    prior: Array | None = field(default=None, compare=False)

    @property
    def names(self) -> list[str]:
        """The coefficients' names."""
        return [
            *(f"zero:{name}" for name in self.sample.zero_names),
            *(f"positive:{name}" for name in self.sample.positive_names),
            *self.family.shape_names,
        ]

    @property
    def box(self) -> Box:
        """The regression coefficients are free, and the family bounds its shape."""
        free = np.full(len(self.names) - len(self.family.shape_names), np.inf)
        return Box(-free, free, free) + self.family.box

    def hurdle(self, coefficients: Array, terms: Terms | None = None) -> Hurdle:
        """The distributions at the plots, or at the rows of ``terms``."""
        return (terms or self.sample.terms).hurdle(self.family, coefficients)

    def capped_hurdle(self, coefficients: Array, terms: Terms, ceiling: float | None) -> Hurdle:
        """The same at other rows, with typical amounts at most ``ceiling`` × the largest measured.

        Only extrapolation is held back. Where a joint fit has raised the plots' own locations
        above that, for the field to bring down again, the rows may go as high as those.
        """
        hurdle, sample = self.hurdle(coefficients, terms), self.sample
        if ceiling is None:
            return hurdle
        highest = max(
            self.family.location_of(ceiling * sample.densities.max(), hurdle.shape),
            self.hurdle(coefficients).location[~sample.is_zero].max(),
        )
        return replace(hurdle, location=np.minimum(hurdle.location, highest))

    def penalty(self, coefficients: Array) -> Evaluation:
        """The ``prior`` on the slopes, and Firth's penalty where the zeros are separated."""
        prior = np.zeros((len(coefficients),) * 2) if self.prior is None else self.prior
        pull = prior @ coefficients
        value = -float(coefficients @ pull) / 2
        if not self.separated:
            return Evaluation(value, -pull, lambda: prior)
        firth = firth_penalty(self.sample.terms.zero, coefficients)
        return Evaluation(
            value + firth.value, firth.gradient - pull, lambda: prior + firth.information()
        )

    def shrunk(self, start: Array) -> tuple["Margins", Array]:
        """These margins with the prior that suits the plots, and their coefficients."""
        slopes = shrinkage.slopes_of(self.sample)
        spreads, margins, x = [each.expected for each in slopes], self, start
        regression = np.arange(len(x)) < len(x) - len(self.family.shape_names)
        for _ in range(3 if slopes else 0):
            margins = replace(self, prior=shrinkage.prior_precision(slopes, spreads, len(x)))
            top = maximise(margins.log_likelihood, x, self.box)
            x, covariance = top.x, invert(top.information, regression)
            spreads = [
                s.best_spread(t, x, covariance) for s, t in zip(slopes, spreads, strict=True)
            ]
        return margins, x

    def log_likelihood(self, coefficients: Array, weights: Array | None = None) -> Evaluation:
        """The weighted sum of the plots' log densities, with the penalty."""
        y, penalty = self.sample.y, self.penalty(coefficients)
        w = np.ones(len(y)) if weights is None else weights
        with np.errstate(all="ignore"):
            density = Expansion(
                lambda each: each.log_density(y), self.hurdle(coefficients), self.sample.terms
            )
            value, gradient = w @ density.value, w @ density.jacobian
        return Evaluation(
            float(value) + penalty.value if np.isfinite(gradient).all() else -np.inf,
            gradient + penalty.gradient,
            lambda: penalty.information() - density.hessian(w),
        )


@dataclass(frozen=True)
class MarginFit:
    """The chosen margins, and the ``comparison`` of the families.

    The ``table`` is R's, and so never shrunk, while the ``coefficients`` may be.
    """

    margins: Margins
    coefficients: Array
    table: pd.DataFrame
    comparison: pd.DataFrame
    flags: tuple[Flag, ...]

    @property
    def hurdle(self) -> Hurdle:
        """The fitted distribution of each plot."""
        return self.margins.hurdle(self.coefficients)

    def to_dict(self) -> dict[str, Any]:
        """What :meth:`MarginModel.restore` needs, as JSON values."""
        return {
            "family": self.margins.family.name,
            "separated": self.margins.separated,
            "prior": None if self.margins.prior is None else self.margins.prior.tolist(),
            "coefficients": self.coefficients.tolist(),
            "table": table_to_dict(self.table),
            "comparison": table_to_dict(self.comparison),
            "flags": [vars(flag) for flag in self.flags],
        }


@dataclass(frozen=True, kw_only=True)
class MarginModel:
    """logit P(Y = 0) follows the formula ``zero``, and the positive amounts follow ``positive``."""

    response: str
    zero: str = "1"
    positive: str = "1"
    margin: MarginName = "auto"
    effort: str | None = None
    standardise: bool = True
    estimator: Estimator = "plain"

    def __post_init__(self) -> None:
        if self.margin not in (known := ["auto", *FAMILIES]):
            raise InputError(f"There is no margin '{self.margin}'. {suggest(self.margin, known)}")

    def sample(self, plots: pd.DataFrame) -> Sample:
        """Check the plots, and build their terms."""
        return Sample(
            plots,
            response=self.response,
            zero=self.zero,
            positive=self.positive,
            effort=self.effort,
            standardise=self.standardise,
        )

    def fit(self, plots: pd.DataFrame, *, compare: bool = True) -> MarginFit:
        """Fit every family and keep the one asked for.

        ``auto`` is the generalised gamma, or for the plain estimator the best other family by
        AIC. Without ``compare``, a family that cannot be chosen is not fitted.
        """
        sample = self.sample(plots)
        zeros, flags = _fit_zeros(sample, plots)
        automatic = _PLAIN_CHOICE if self.estimator == "plain" else ["generalised_gamma"]
        eligible = automatic if self.margin == "auto" else [self.margin]
        names = list(FAMILIES) if compare else eligible
        fits = {name: _Candidate.fit(sample, name, zeros, bool(flags)) for name in names}
        comparison = pd.DataFrame([fit.row() for fit in fits.values()])
        handicap = _CLEARLY_BETTER * (comparison["parameters"] - comparison["parameters"].min())
        scores = (comparison["aic"] + handicap).fillna(np.inf)[comparison["margin"].isin(eligible)]
        chosen = fits[comparison["margin"][scores.idxmin()]]
        comparison["delta_aic"] = comparison["aic"] - comparison["aic"].min()
        comparison["chosen"] = comparison["margin"] == chosen.margins.family.name
        margins, x = chosen.margins, chosen.maximum.x
        if self.estimator == "calibrated":
            margins, x = margins.shrunk(x)
        if not chosen.maximum.converged and margins.prior is None:
            message = "The fit of the margins did not converge. Try fewer terms or another margin."
            flags.append(Flag("not_converged", message))
        return MarginFit(margins, x, chosen.table(zeros), comparison, (*sample.flags, *flags))

    def restore(self, plots: pd.DataFrame, stored: dict[str, Any]) -> MarginFit:
        """The fit that :meth:`MarginFit.to_dict` stored."""
        sample, prior = self.sample(plots), stored.get("prior")
        family = _family(sample, stored["family"])
        return MarginFit(
            Margins(sample, family, stored["separated"], prior and np.array(prior)),
            np.array(stored["coefficients"]),
            pd.DataFrame(stored["table"]),
            pd.DataFrame(stored["comparison"]),
            tuple(Flag(**flag) for flag in stored["flags"]),
        )


def _family(sample: Sample, name: str) -> Family:
    return FAMILIES[name](typical=float(np.exp(np.log(sample.densities).mean())))


def _fit_zeros(sample: Sample, plots: pd.DataFrame) -> tuple[regressions.Regression, list[Flag]]:
    """The logistic regression, and a flag if its terms separate the zeros from the rest."""
    matrix = sample.terms.zero
    if not sample.zero_names:
        return regressions.Regression(np.empty(0), np.empty((0, 4))), []
    fit = regressions.regress_zeros(matrix, sample.is_zero)
    if fit.table is not None and np.abs(matrix @ fit.coefficients).max() < _SUSPECT_LOGIT:
        return fit, []
    rows = np.flatnonzero(separated_rows(matrix, sample.is_zero))
    if rows.size == 0:
        return fit, []
    message = (
        f"The 'zero' formula tells without error whether {rows.size:,} of the plots are zero "
        f"(separation; the first is row {plots.index[rows[0]]} of {columns.source(plots)}), as "
        "when every plot of a stratum is zero, or none is. Firth's penalty keeps the estimates "
        "finite, and leaves a small chance of the other outcome there."
    )
    return regressions.Regression(np.zeros(matrix.shape[1])), [Flag("separation", message)]


@dataclass(frozen=True)
class _Candidate:
    """One family, taken from the regressions to the exact maximum of its likelihood."""

    margins: Margins
    regression: regressions.Regression
    maximum: Maximum

    @classmethod
    def fit(
        cls, sample: Sample, name: str, zeros: regressions.Regression, separated: bool
    ) -> "_Candidate":
        margins = Margins(sample, _family(sample, name), separated)
        regression = regressions.regress_amounts(
            sample.terms.positive[~sample.is_zero], sample.densities, margins.family
        )
        start = np.concatenate([zeros.coefficients, regression.coefficients])
        return cls(margins, regression, maximise(margins.log_likelihood, start, margins.box))

    def row(self) -> dict[str, Any]:
        x = self.maximum.x
        value = self.maximum.value - self.margins.penalty(x).value
        return {
            "margin": self.margins.family.name,
            "parameters": len(x),
            "log_likelihood": value,
            "aic": 2 * len(x) - 2 * value,
        }

    def table(self, zeros: regressions.Regression) -> pd.DataFrame:
        sample, family, x = self.margins.sample, self.margins.family, self.maximum.x
        split, end = len(sample.zero_names), len(x) - len(family.shape_names)
        # As in R, the errors of a Box-Cox regression take its power as known.
        covariance = invert(self.maximum.information, np.arange(len(x)) <= end)
        rows = regressions.wald_table(x, covariance)
        if zeros.table is not None:
            rows[:split] = zeros.table
        if self.regression.table is not None:
            rows[split:end] = self.regression.table
        rows[end:] = np.nan
        rows[end:, 0] = self.regression.residual_sd or family.reported(x[end:])
        table = pd.DataFrame(rows, columns=["estimate", "se", "statistic", "p_value"])
        table.insert(0, "term", [*sample.zero_names, *sample.positive_names, *family.shape_names])
        table.insert(0, "part", ["zero"] * split + ["positive"] * (len(x) - split))
        return table
