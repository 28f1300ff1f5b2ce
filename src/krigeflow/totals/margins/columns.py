"""One formula's columns, after a level for each time."""

import numpy as np
import pandas as pd

from krigeflow.field.times import Times
from krigeflow.formulas import Design, redundant_columns, require_full_rank
from krigeflow.problems import InputError
from krigeflow.support.arrays import Array


class Columns:
    """The ``matrix`` at the plots, with its ``names`` and which of them are ``continuous``.

    With ``times`` it starts with an intercept and the later times' differences from the first.
    A time between two surveys lies on the line between their levels. ``absorbed`` names the
    terms that were left out because the levels hold them.
    """

    def __init__(
        self, formula: str, plots: pd.DataFrame, times: Times | None, *, standardise: bool
    ) -> None:
        design = self.design = Design(formula, plots, standardise=standardise)
        if not design.names:
            raise InputError(f"The formula '{formula}' has no terms. Give at least 1.")
        require_full_rank(design.matrix, design.names, formula=formula, rows="plots")
        self._times, self.level_names = times, []
        if times is not None:
            later = (f"{times.column}[T.{label}]" for label in times.labels[1:])
            self.level_names = ["Intercept", *later]
        self.names = [*self.level_names, *design.names]
        self.continuous = np.append(np.zeros(len(self.level_names), dtype=bool), design.continuous)
        self.matrix, self._kept = self._joined(design.matrix, plots), np.arange(len(self.names))
        self.absorbed: list[str] = []
        self.time_levels = self.matrix[:, : len(self.level_names)]
        if times is not None:
            redundant = redundant_columns(self.matrix)
            # A term of the time alone only repeats the levels.
            others = [name for name in design.variables if name != times.column]
            dropped = (self.names[k] for k in redundant if self.names[k] != "Intercept")
            self.absorbed = [name for name in dropped if any(other in name for other in others)]
            self.drop(redundant)

    def drop(self, positions: list[int]) -> None:
        """Leave out these columns."""
        kept = np.setdiff1d(np.arange(len(self.names)), positions)
        self.names, self._kept = [self.names[k] for k in kept], self._kept[kept]
        self.matrix, self.continuous = self.matrix[:, kept], self.continuous[kept]

    def at(self, table: pd.DataFrame) -> Array:
        """The same columns at other rows."""
        return self._joined(self.design.at(table), table)[:, self._kept]

    def levels(self, coefficients: Array) -> Array:
        """Each time's difference from the first."""
        values = np.zeros(len(self.level_names) + len(self.design.names))
        values[self._kept] = coefficients
        return np.append(0.0, values[1 : len(self.level_names)])

    def _joined(self, matrix: Array, table: pd.DataFrame) -> Array:
        if self._times is None:
            return matrix
        levels = self._times.interpolation(self._times.of(table))
        levels[:, 0] = 1.0
        return np.hstack([levels, matrix])
