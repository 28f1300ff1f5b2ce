"""A formula's model matrix at the sites, and on the same basis anywhere else."""

from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from krigeflow.formulas.basis import Basis
from krigeflow.formulas.penalised_terms import RandomLevels, is_random
from krigeflow.formulas.terms import parse, variables
from krigeflow.problems import InputError
from krigeflow.support import columns
from krigeflow.support.arrays import Array


class Design:
    """The ``matrix`` at the sites, its columns' ``names``, and which of them are ``continuous``.

    Factor levels, spline knots, means and scales all come from the sites. ``standardise``
    divides each numeric column by its sample standard deviation, and centres it where that
    leaves the model as it is. It spares a column that the formula puts inside a function:
    ``log(depth)`` sees the depth as it is.

    ``blocks`` has the label of each column's smooth or random levels, and is empty for a column
    without a penalty. A table may lack the ``nuisance`` columns, in :meth:`at_reference`,
    which holds a quantity at its ``reference``, or else at its mean.
    """

    def __init__(
        self,
        formula: str,
        sites: pd.DataFrame,
        *,
        standardise: bool = False,
        nuisance: Collection[str] = (),
        reference: Mapping[str, float] | None = None,
    ) -> None:
        self.formula, self.variables, self.sites = formula, variables(formula), sites
        columns.require(sites, self.variables)
        self._basis = Basis(formula, sites, standardise)
        self.names, self.continuous = self._basis.names, self._basis.continuous
        self.matrix, self.blocks = self._finite(self._basis.matrix, sites), self._basis.blocks
        self._nuisance, self._held_at = nuisance, reference or {}
        random = [term for term in parse(formula).penalised if isinstance(term, RandomLevels)]
        self._of_stock = [term for term in random if set(term.columns).isdisjoint(nuisance)]
        labels = [term.label for term in random if term not in self._of_stock]
        self._zero_at_reference = np.isin(self.blocks, labels)

    @property
    def scales(self) -> dict[str, tuple[float, float]]:
        """What ``standardise`` subtracts from each column that it scales, and divides it by."""
        return self._basis.scales

    def at(self, table: pd.DataFrame) -> Array:
        """The model matrix at the rows of ``table``."""
        columns.require(table, self.variables)
        matrix = self._finite(self._basis.at(table), table)
        for term in self._of_stock:
            reason = f"no measured site has that level of {term.label}. Merge it with another."
            unseen = ~np.any(matrix[:, self.blocks == term.label], axis=1)
            columns.reject(table, term.columns[0], unseen, reason)
        return matrix

    def at_reference(self, table: pd.DataFrame) -> Array:
        """The same with the nuisance columns at their ``reference``, without random effects."""
        if not self._nuisance:
            return self.at(table)
        rows = np.zeros(len(table), dtype=int)
        held = {name: value.array.take(rows) for name, value in self.reference.items()}
        matrix = self.at(table.assign(**held))
        matrix[:, self._zero_at_reference] = 0.0
        return matrix

    @cached_property
    def reference(self) -> dict[str, pd.Series]:
        """Each nuisance column's first level or its mean, as a column of one row."""
        found = {}
        for name in self._nuisance:
            if (levels := self.levels(name)) is not None:
                found[name] = levels.iloc[:1]
            else:
                held = self._held_at.get(name, self.quantities(name).mean())
                found[name] = self.values_near(name, np.array([held]))
        return found

    def levels(self, name: str) -> pd.Series | None:
        """A column's distinct values in the order of its levels, unless it is a quantity."""
        rows = self._basis.level_rows(name, self.sites)
        return None if rows is None else self.sites[name].iloc[rows]

    def quantities(self, name: str) -> Array:
        """A column without levels at the sites, with dates and durations in days."""
        return self._basis.quantities(name, self.sites)[0]

    def values_near(self, name: str, numbers: Array) -> pd.Series:
        """The column's values for these ``quantities``: of dates, the nearest that a site has."""
        own, kind = self._basis.quantities(name, self.sites)
        if kind == "number":
            return pd.Series(numbers)
        return self.sites[name].iloc[[np.abs(own - each).argmin() for each in numbers]]

    def is_only_random(self, name: str) -> bool:
        """Whether the column is used for random levels alone."""
        terms = parse(self.formula).columns
        return all(is_random(label) for label, names in terms.items() if name in names)

    def covers(self, table: pd.DataFrame) -> Array:
        """Which rows have only factor levels that the sites have."""
        covered = self._basis.covers(table)
        for term in self._of_stock:
            if covered.any():
                matrix = self._basis.at(table[covered])
                covered[covered] = matrix[:, self.blocks == term.label].any(axis=1)
        return covered

    def _finite(self, matrix: Array, table: pd.DataFrame) -> Array:
        rows, terms = np.nonzero(~np.isfinite(matrix))
        if rows.size:
            raise InputError(
                f"{columns.source(table)}, row {table.index[rows[0]]}: the term "
                f"'{self.names[terms[0]]}' is not a finite number there. Check the value, "
                "or change the formula."
            )
        return matrix
