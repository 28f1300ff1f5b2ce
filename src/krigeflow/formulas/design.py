"""A formula's model matrix at the sites, and on the same basis anywhere else."""

import numpy as np
import pandas as pd

from krigeflow.formulas import before_0_3, format_1
from krigeflow.formulas.basis import Basis
from krigeflow.formulas.terms import variables
from krigeflow.problems import InputError
from krigeflow.support import columns
from krigeflow.support.arrays import Array


def unmarked(sites: pd.DataFrame) -> pd.DataFrame:
    """The sites for a new fit, even if they come from a fit that an earlier release saved."""
    if marks := {format_1.MARK, before_0_3.MARK} & sites.attrs.keys():
        sites = sites.copy()
        sites.attrs = {key: value for key, value in sites.attrs.items() if key not in marks}
    return sites


class Design:
    """The ``matrix`` at the sites, its columns' ``names``, and which of them are ``continuous``.

    Factor levels, spline knots, means and scales all come from the sites. ``standardise``
    divides each numeric column by its sample standard deviation, and centres it where that
    leaves the model as it is. It spares a column that the formula puts inside a function:
    ``log(depth)`` sees the depth as it is.
    """

    def __init__(self, formula: str, sites: pd.DataFrame, *, standardise: bool = False) -> None:
        self.formula, self.variables = formula, variables(formula)
        columns.require(sites, self.variables)
        kind: type[Basis | format_1.Basis] = Basis
        if format_1.is_marked(sites, formula):
            kind = format_1.Basis
        elif before_0_3.is_marked(sites):
            kind = before_0_3.Basis
        self._basis: Basis | format_1.Basis = kind(formula, sites, standardise)
        self.names, self.continuous = self._basis.names, self._basis.continuous
        self.matrix = self._finite(self._basis.matrix, sites)

    @property
    def scales(self) -> dict[str, tuple[float, float]]:
        """What ``standardise`` subtracts from each column that it scales, and divides it by."""
        return self._basis.scales

    def at(self, table: pd.DataFrame) -> Array:
        """The model matrix at the rows of ``table``."""
        columns.require(table, self.variables)
        return self._finite(self._basis.at(table), table)

    def covers(self, table: pd.DataFrame) -> Array:
        """Which rows have only factor levels that the sites have."""
        return self._basis.covers(table)

    def _finite(self, matrix: Array, table: pd.DataFrame) -> Array:
        rows, terms = np.nonzero(~np.isfinite(matrix))
        if rows.size:
            raise InputError(
                f"{columns.source(table)}, row {table.index[rows[0]]}: the term "
                f"'{self.names[terms[0]]}' is not a finite number there. Check the value, "
                "or change the formula."
            )
        return matrix
