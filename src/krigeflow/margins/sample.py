"""The plots as the margins see them: checked amounts, and the terms that can be estimated."""

from copy import copy

import numpy as np
import pandas as pd

from krigeflow import columns
from krigeflow.arrays import Array
from krigeflow.formulas import Design, redundant_columns, require_full_rank
from krigeflow.margins.hurdle import Terms
from krigeflow.problems import Flag, InputError

_MIN_SPARE_POSITIVES = 3
_ENOUGH_POSITIVES, _ENOUGH_FOR_EACH_TERM = 25, 5


def amounts(table: pd.DataFrame, response: str) -> Array:
    """The response, which must not be negative."""
    y = columns.numbers(table, response, gaps=True)
    blank = "a number is needed. Write 0 if nothing was found there. Remove the row only if it"
    columns.reject(table, response, np.isnan(y), f"{blank} was not measured.")
    remedy = "If that marks a gap, list it under 'missing'."
    columns.reject(table, response, y < 0, f"amounts cannot be negative. {remedy}")
    return y


def efforts(table: pd.DataFrame, effort: str | None) -> Array:
    """The area or effort of each row: one, unless a column gives it."""
    if effort is None:
        return np.ones(len(table))
    values = columns.numbers(table, effort)
    columns.reject(table, effort, values <= 0, "an area or effort must be above zero.")
    return values


class Sample:
    """The amounts ``y`` and the ``terms`` at the plots, and the same terms at other rows."""

    def __init__(
        self,
        plots: pd.DataFrame,
        *,
        response: str,
        zero: str,
        positive: str,
        effort: str | None,
        standardise: bool,
    ) -> None:
        self.y = amounts(plots, response)
        self.is_zero = self.y == 0
        self._what = f"{columns.source(plots)}: '{response}'"
        if self.is_zero.all():
            raise InputError(
                f"{self._what} is zero on all {len(plots):,} plots, so nothing is known of the "
                "positive amounts, and no total can be estimated. Check the column and 'select'."
            )
        self._designs = [Design(f, plots, standardise=standardise) for f in (zero, positive)]
        for design in self._designs:
            if response in design.variables:
                raise InputError(f"The formula '{design.formula}' uses the response '{response}'.")
            if not design.names:
                raise InputError(f"The formula '{design.formula}' has no terms. Give at least 1.")
            require_full_rank(design.matrix, design.names, formula=design.formula, rows="plots")
        zeros, positives = self._designs
        aliased = redundant_columns(positives.matrix[~self.is_zero])
        self._kept = (
            list(range(len(zeros.names))) if self.is_zero.any() else [],
            [k for k in range(len(positives.names)) if k not in aliased],
        )
        self.zero_names = [zeros.names[k] for k in self._kept[0]]
        self.positive_names = [positives.names[k] for k in self._kept[1]]
        self.continuous = zeros.continuous[self._kept[0]], positives.continuous[self._kept[1]]
        self.terms = self._terms(zeros.matrix, positives.matrix, efforts(plots, effort))
        self._require_spread()
        self.flags = tuple(self._doubts([positives.names[k] for k in aliased]))

    @property
    def densities(self) -> Array:
        """The positive amounts, for each unit of effort."""
        return (self.y / self.terms.effort)[~self.is_zero]

    @property
    def mean_density(self) -> float:
        """The amount for each unit of effort, over all the plots."""
        return float(self.y.sum() / self.terms.effort.sum())

    def subset(self, rows: Array) -> "Sample":
        """Some of the plots, on the basis of them all."""
        part = copy(self)
        part.y, part.is_zero, part.terms = self.y[rows], self.is_zero[rows], self.terms.take(rows)
        return part

    def covers(self, table: pd.DataFrame) -> Array:
        """Which rows have only factor levels that the plots have."""
        return np.all([design.covers(table) for design in self._designs], axis=0)

    def terms_at(self, table: pd.DataFrame) -> Terms:
        """The terms at other rows, for one unit of effort."""
        zeros, positives = self._designs
        return self._terms(zeros.at(table), positives.at(table), np.ones(len(table)))

    def _terms(self, zero: Array, positive: Array, effort: Array) -> Terms:
        return Terms(zero[:, self._kept[0]], positive[:, self._kept[1]], effort)

    def _require_spread(self) -> None:
        matrix, logs = self.terms.positive[~self.is_zero], np.log(self.densities)
        needed = matrix.shape[1] + _MIN_SPARE_POSITIVES
        if len(logs) < needed:
            raise InputError(
                f"{self._what} is positive on only {len(logs)} plots, and the 'positive' formula "
                f"needs at least {needed}. Use fewer terms, or more plots."
            )
        if np.std(logs - matrix @ np.linalg.lstsq(matrix, logs)[0]) < 1e-5:
            raise InputError(
                f"{self._what} has no spread among its positive values, given the 'positive' "
                "formula. The model is for amounts, not for presence and absence."
            )

    def _doubts(self, aliased: list[str]) -> list[Flag]:
        flags, count = [], int((~self.is_zero).sum())
        if aliased:
            message = (
                f"The plots with a positive amount say nothing of {', '.join(aliased)}, as when "
                "every plot of a stratum is zero. The positive part leaves it out, so amounts "
                "there are taken to be like those of another stratum."
            )
            flags.append(Flag("aliased_term", message))
        if count < max(_ENOUGH_POSITIVES, _ENOUGH_FOR_EACH_TERM * len(self.positive_names)):
            message = (
                f"Only {count} plots have a positive amount, for {len(self.positive_names)} "
                "term(s). The margin is poorly known, and intervals may be too narrow."
            )
            flags.append(Flag("few_positives", message))
        return flags
