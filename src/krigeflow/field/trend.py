"""The trend Xd, in a basis that keeps its digits whatever the units of the data."""

from collections.abc import Mapping
from itertools import compress

import numpy as np
import pandas as pd
from scipy import linalg

from krigeflow.field.times import Times
from krigeflow.formulas import Design, penalties, require_full_rank
from krigeflow.problems import Flag, InputError, suggest
from krigeflow.support.arrays import Array


class Trend:
    """The response, less the ``held`` terms and the least-squares fit of the others.

    What is left of the trend is a combination of the orthonormal columns of ``basis``. With
    ``times``, each has a level of its own, unless the formula uses their column.

    The columns of smooths and random levels have ``penalties``. They come first in the basis, as
    they are, and only its last ``terms`` are orthonormal.
    """

    def __init__(
        self,
        formula: str,
        sites: pd.DataFrame,
        response: Array,
        held: Mapping[str, float],
        times: Times | None,
        *,
        rows: str = "sites",
    ) -> None:
        self._design, self.times = Design(formula, sites), times
        self.names, self._levelled = list(self._design.names), None
        whole = self._design.matrix
        if times and times.column not in self._design.variables:
            # The first time is the reference, if the formula has a constant to stand for it.
            plain = whole[:, self._design.blocks == ""]
            constant = plain @ np.linalg.lstsq(plain, np.ones(len(whole)), rcond=None)[0]
            self._levelled, self._first = times, int(np.allclose(constant, 1.0))
            labels = times.labels.astype(str)[self._first :]
            self.names += [f"{times.column}[{label}]" for label in labels]
            whole = self._with_levels(whole, sites)
        blocks = np.append(self._design.blocks, [""] * (len(self.names) - len(self._design.names)))
        self._penalised = np.array([bool(label) for label in blocks], dtype=bool)
        known = list(compress(self.names, ~self._penalised))
        for name in held.keys() - set(known):
            raise InputError(
                f"'coefficients' names '{name}', which is not a term of the trend '{formula}'. "
                + suggest(name, known)
            )
        self._held = np.array([held.get(name, 0.0) for name in self.names], dtype=float)
        self._free = np.array([name not in held for name in self.names], dtype=bool)
        self._free &= ~self._penalised
        matrix, free_names = whole[:, self._free], [name for name in known if name not in held]
        require_full_rank(matrix, free_names, formula=formula, rows=rows)
        self.basis, upper = np.linalg.qr(matrix)
        self._to_terms = linalg.solve_triangular(upper, np.eye(len(upper)))
        unknown = response - whole @ self._held
        self._least_squares = self.basis.T @ unknown
        self.residuals: Array = unknown - self.basis @ self._least_squares
        self.terms, spread = len(free_names), float(np.sqrt(np.mean(self.residuals**2))) or 1.0
        self.penalties = penalties.of_blocks(blocks[self._penalised], spread)
        if self.penalties:
            self.basis = np.hstack([whole[:, self._penalised], self.basis])

    def _with_levels(self, matrix: Array, table: pd.DataFrame) -> Array:
        if (times := self._levelled) is None:
            return matrix
        return np.hstack([matrix, times.interpolation(times.of(table))[:, self._first :]])

    def doubt(self, table: pd.DataFrame, shift: Array) -> Array:
        """A root of the covariance of the levels at the rows whose time has no site.

        The level is taken to wander as a random walk, at the pace that the fitted levels show.
        """
        if (times := self._levelled) is None:
            return np.empty((len(table), 0))
        own = self.coefficients(shift, np.empty((len(shift), 0)))[0][len(self._design.names) :]
        steps = np.diff(np.concatenate([np.zeros(self._first), own]))
        return np.sqrt(np.mean(steps**2 / np.diff(times.numbers))) * times.wandering(
            times.of(table)
        )

    def unsurveyed(self, table: pd.DataFrame) -> tuple[Flag, ...]:
        """A flag if some rows have a time whose level no site tells."""
        return self._levelled.unsurveyed(table) if self._levelled else ()

    def at(self, table: pd.DataFrame) -> tuple[Array, Array]:
        """The part of the trend that was taken off, and the basis, at the rows of ``table``."""
        matrix = self._with_levels(self._design.at(table), table)
        basis = matrix[:, self._free] @ self._to_terms
        taken_off = matrix @ self._held + basis @ self._least_squares
        return taken_off, np.hstack(
            [matrix[:, self._penalised], basis]
        ) if self.penalties else basis

    def residuals_from(self, shift: Array) -> Array:
        """Those of least squares, once the smooths and the random levels are taken off too."""
        penalised, plain = np.hsplit(self.basis, [len(shift) - self.terms])
        curves = penalised @ shift[: penalised.shape[1]]
        return self.residuals - curves + plain @ (plain.T @ curves)

    @property
    def unreported(self) -> list[str]:
        """The names of the smooths' penalised coefficients."""
        names = list(compress(self.names, self._penalised))
        return [names[k] for k in penalties.unreported(self.penalties)]

    def coefficients(self, shift: Array, root: Array) -> tuple[Array, Array]:
        """Each term's coefficient and standard error, which is NaN for a held term.

        ``shift`` holds the coefficients of the basis, and ``root`` a root of their covariance.
        """
        estimate, se = self._held.copy(), np.full(len(self.names), np.nan)
        split = len(shift) - self.terms
        estimate[self._penalised] = shift[:split]
        se[self._penalised] = np.linalg.norm(root[:split], axis=1)
        estimate[self._free] = self._to_terms @ (self._least_squares + shift[split:])
        se[self._free] = np.linalg.norm(self._to_terms @ root[split:], axis=1)
        return estimate, se
