"""The columns of a smooth or of random levels, at the sites and on the same basis elsewhere.

``blocks`` has, for each column, the label of the coefficients whose variance it shares. It is
empty for a column without a penalty.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from krigeflow.formulas.evaluation import Data
from krigeflow.formulas.factors import Factor
from krigeflow.formulas.levels import codes, levels_of
from krigeflow.formulas.penalised_terms import RandomLevels, Smooth
from krigeflow.formulas.splines import Spline
from krigeflow.formulas.tokens import FormulaError
from krigeflow.support import columns
from krigeflow.support.arrays import Array

# Each level is a column at every site and target.
_MOST_COLUMNS = 500


def _single(factor: Factor, term: Smooth | RandomLevels) -> pd.Series:
    if not isinstance(factor.at_sites, pd.Series):
        raise FormulaError(f"in {term.label}, {factor.label} must be one column, and not a curve.")
    return factor.at_sites


class SmoothColumns:
    """For each level of any ``by`` factor: the line, and then the penalised columns.

    As in mgcv, each curve is centred and has a variance of its own. A numeric ``by`` multiplies
    one curve, which then keeps its constant.
    """

    def __init__(self, term: Smooth, factors: Sequence[Factor], sites: pd.DataFrame) -> None:
        self._x, self._by = factors[0], factors[1] if term.by else None
        x = _single(self._x, term)
        if self._x.levels is not None:
            raise FormulaError(
                f"{term.label} needs numbers, and {self._x.label} is a factor. For random levels, "
                f"write (1 | {term.x.written})."
            )
        numbers = self._numbers(x, sites)
        try:
            self._spline = Spline(numbers, term.basis, term.k, term.knots)
        except np.linalg.LinAlgError:
            reason = "the values are too unevenly spread for a smooth. Try their logarithm"
            raise FormulaError(f"in {term.label}, {reason}.") from None
        except ValueError as error:
            raise FormulaError(f"in {term.label}, {error}.") from None
        labels, spared, self._size = [term.label], ["linear"] * (not self._spline.cyclic), 1.0
        if self._by is not None:
            values = _single(self._by, term)
            self._by.levels = levels_of(values) if self._by.logical else self._by.levels
            if self._by.levels is None:
                spared, self._size = ["constant", *spared], np.sqrt(np.mean(values**2.0)) or 1.0
            else:
                labels = [f"{term.label}[{level}]" for level in self._by.levels]
        count = self._spline.at(np.zeros(1)).shape[1]
        if count * len(labels) > _MOST_COLUMNS:
            raise FormulaError(
                f"{term.label} has over {_MOST_COLUMNS} columns. Lower k, or merge some levels."
            )
        own = [*spared, *range(1, count + 1)]
        self.names = [f"{label}[{name}]" for label in labels for name in own]
        self.blocks = [label * (name not in spared) for label in labels for name in own]

    def _numbers(self, values: pd.Series, table: pd.DataFrame) -> Array:
        x = values.to_numpy(dtype=float)
        reason = f"{self._x.label} is not a finite number there. Check it, or change the formula."
        columns.reject(table, self._x.expression.columns[0], ~np.isfinite(x), reason)
        return x

    def covers(self, data: Data) -> Array | bool:
        """Which rows have a level that the sites have."""
        return self._by is None or self._by.covers(data)

    def at(self, data: Data, table: pd.DataFrame) -> Array:
        """The columns at the rows of ``table``, whose ``data`` these are."""
        x = self._numbers(self._x.evaluate(data), table)
        curve = np.hstack([self._spline.line(x), self._spline.at(x)])
        if self._by is None:
            return curve
        values = self._by.evaluate(data)
        if self._by.levels is None:
            by = values.to_numpy(dtype=float)[:, None] / self._size
            return np.hstack([by, by * curve])
        places = self._by.places(values, table)
        return np.hstack([curve * (places == k)[:, None] for k in range(len(self._by.levels))])


class RandomColumns:
    """A column of 0 and 1 for each level. A level that no site has is in none of them."""

    def __init__(self, term: RandomLevels, factors: Sequence[Factor], sites: pd.DataFrame) -> None:
        self._factors = factors
        values = [_single(factor, term) for factor in factors]
        for factor, own in zip(factors, values, strict=True):
            factor.levels = factor.levels or levels_of(own)
        places = [f.places(own, sites) for f, own in zip(factors, values, strict=True)]
        self._levels = pd.MultiIndex.from_arrays(places).unique().sort_values()
        if (count := len(self._levels)) == len(sites):
            raise FormulaError(f"{term.label} gives each site a level of its own. Leave it out.")
        if count > _MOST_COLUMNS:
            raise FormulaError(
                f"{term.label} has {count:,} levels, and the most is {_MOST_COLUMNS}. In a study "
                "of totals, name so many clusters under 'groups'."
            )
        spelt = (
            ":".join(str((f.levels or [])[k]) for f, k in zip(factors, level, strict=True))
            for level in self._levels
        )
        self.names = [f"{term.label}[{level}]" for level in spelt]
        self.blocks = [term.label] * count

    def at(self, data: Data, table: pd.DataFrame) -> Array:
        """The columns at the rows of ``table``, whose ``data`` these are."""
        places = [codes(factor.evaluate(data), factor.levels or []) for factor in self._factors]
        level = self._levels.get_indexer(pd.MultiIndex.from_arrays(places))
        return (level[:, None] == np.arange(len(self._levels))).astype(float)
