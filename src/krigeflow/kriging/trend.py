"""The trend Xd, in a basis that keeps its digits whatever the units of the data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import linalg

from krigeflow.arrays import Array
from krigeflow.formulas import Design, require_full_rank
from krigeflow.problems import InputError, suggest


class Trend:
    """The response, less the ``held`` terms and the least-squares fit of the others.

    What is left of the trend is a combination of the orthonormal columns of ``basis``.
    """

    def __init__(
        self, formula: str, sites: pd.DataFrame, response: Array, held: Mapping[str, float]
    ) -> None:
        self._design = Design(formula, sites)
        self.names = self._design.names
        for name in held.keys() - set(self.names):
            raise InputError(
                f"'coefficients' names '{name}', which is not a term of the trend '{formula}'. "
                + suggest(name, self.names)
            )
        self._held = np.array([held.get(name, 0.0) for name in self.names], dtype=float)
        self._free = np.array([name not in held for name in self.names], dtype=bool)
        matrix = self._design.matrix[:, self._free]
        free_names = [name for name in self.names if name not in held]
        require_full_rank(matrix, free_names, formula=formula, rows="sites")
        self.basis, upper = np.linalg.qr(matrix)
        self._to_terms = linalg.solve_triangular(upper, np.eye(len(upper)))
        unknown = response - self._design.matrix @ self._held
        self._least_squares = self.basis.T @ unknown
        self.residuals: Array = unknown - self.basis @ self._least_squares

    def at(self, table: pd.DataFrame) -> tuple[Array, Array]:
        """The part of the trend that was taken off, and the basis, at the rows of ``table``."""
        matrix = self._design.at(table)
        basis = matrix[:, self._free] @ self._to_terms
        return matrix @ self._held + basis @ self._least_squares, basis

    def coefficients(self, shift: Array, root: Array) -> tuple[Array, Array]:
        """Each term's coefficient and standard error, which is NaN for a held term.

        ``shift`` holds the coefficients of the basis, and ``root`` a root of their covariance.
        """
        estimate, se = self._held.copy(), np.full(len(self.names), np.nan)
        estimate[self._free] = self._to_terms @ (self._least_squares + shift)
        se[self._free] = np.linalg.norm(self._to_terms @ root, axis=1)
        return estimate, se
