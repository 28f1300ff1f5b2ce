"""How cells add up to a region and its zones."""

import re
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from krigeflow.problems import Flag, InputError
from krigeflow.support import columns
from krigeflow.support.arrays import Array, is_number

WHOLE_REGION = "all"

Counted = tuple[pd.DataFrame, Array] | None

COUNTED_TWICE = Flag(
    "counted_twice",
    "Some cells lie at sites whose values are also added, so those units count twice. "
    "Remove the measured units from the cells.",
)


def double_counting(measured: Array, cells: Array) -> tuple[Flag, ...]:
    """A flag if any cell lies at a measured unit, or many do but for rounded coordinates."""
    nearest, second = KDTree(cells, balanced_tree=False).query(measured, k=2)[0].T
    # Among units that are scattered at random, one in a hundred has so close a neighbour.
    rounded = (nearest < 0.1 * second) & np.isfinite(second)
    twice = not nearest.all() or rounded.sum() > max(3, len(measured) / 3)
    return (COUNTED_TWICE,) if twice else ()


def as_labels(column: pd.Series) -> pd.Series:
    """A column as text, in which 2 and 2.0 are one label. A gap stays a gap."""
    if pd.api.types.is_float_dtype(column) and (column.dropna() % 1 == 0).all():
        column = column.astype("Int64")
    return column.astype(str).where(column.notna())


def labels_of(table: pd.DataFrame, name: str, reason: str) -> pd.Series:
    """A column of labels. ``reason`` is why none may be empty."""
    columns.require(table, [name])
    columns.reject(table, name, table[name].isna().to_numpy(), reason)
    return as_labels(table[name])


def weighing(cells: pd.DataFrame, weight: float | str) -> pd.DataFrame:
    """The cells that add to a total: those whose weight is not zero. If none does, all."""
    if not (isinstance(weight, str) and weight in cells):
        return cells
    counts = pd.to_numeric(cells[weight], errors="coerce") != 0
    return cells[counts] if counts.any() else cells


class Region:
    """The ``names`` of the zones, after ``all``, and their ``weights`` (zones × cells).

    ``weight`` is a number or a column. ``counted`` is a table of measured units with their
    values; their weighted sums are ``known``, and join every total. A region at one time is
    its own only part. ``plot_area`` is a plot's own weight, where a cell holds many plots.
    """

    flags: tuple[Flag, ...] = ()

    def __init__(
        self,
        cells: pd.DataFrame,
        *,
        zones: str | None = None,
        weight: float | str = 1.0,
        counted: Counted = None,
        plot_area: float | None = None,
    ) -> None:
        self.cells, self.zones, self.weight, self.counted = cells, zones, weight, counted
        self.plot_area = plot_area
        if plot_area is not None and not (is_number(plot_area) and 0 < plot_area < np.inf):
            raise InputError(f"'plot_area' is {plot_area!r}, but must be a positive number.")
        tables = [cells] if counted is None else [cells, counted[0]]
        labels = {label for table in tables for label in self._labels(table).unique()}
        ordered = sorted(labels, key=_natural_order)
        if zones is not None and isinstance(kind := cells[zones].dtype, pd.CategoricalDtype):
            levels = as_labels(pd.Series(kind.categories))
            ordered = list(dict.fromkeys([*levels[levels.isin(labels)], *ordered]))
        self.names = [WHOLE_REGION, *ordered]
        self.keys, self.weights = pd.DataFrame({"zone": self.names}), self._matrix(cells)
        self.parts, self.rows = [self], [np.arange(len(cells))]
        self.numbers = np.zeros(1)
        self.part_of = np.zeros(len(self.names), dtype=int)
        self.cell_weights = self.weights[[0]].toarray()[0]
        self.known, self.sizes = np.zeros(len(self.names)), self.weights.sum(axis=1)
        self._counted_weights = pd.Series([], dtype=float)
        if counted is not None:
            weights = self._matrix(counted[0])
            self.known, self.sizes = weights @ counted[1], self.sizes + weights.sum(axis=1)
            self._counted_weights = pd.Series(weights[[0]].toarray()[0], index=counted[0].index)

    def like(self, cells: pd.DataFrame, counted: Counted, **changes: Any) -> "Region":
        """A region with the same zones, weights and times, of other cells and counted units."""
        return Region(cells, counted=counted, **self._sums | changes)

    @property
    def _sums(self) -> dict[str, Any]:
        return {"zones": self.zones, "weight": self.weight, "plot_area": self.plot_area}

    @cached_property
    def counted_plots(self) -> pd.DataFrame:
        """The measured units that add to the totals, one time after another."""
        found = [part.counted[0] for part in self.parts if part.counted is not None]
        return pd.concat(found) if found else self.cells[:0]

    @cached_property
    def wholes(self) -> Array:
        """Which of the totals are those of a whole region."""
        return np.flatnonzero(self.keys["zone"] == WHOLE_REGION)

    @cached_property
    def cell_zones(self) -> Array:
        """At one time: :meth:`zone_of` the cells that have a weight, without reading them again."""
        weighted = np.arange(len(self.names) - 1) @ self.weights[1:]
        return np.rint(weighted / np.where(self.cell_weights > 0, self.cell_weights, 1)).astype(int)

    def leaves(self, part: int) -> Array:
        """One time's totals that add up to its region's, which without zones is that alone."""
        rows = np.flatnonzero(self.part_of == part)
        return rows[1:] if len(rows) > 1 else rows

    @cached_property
    def leaf_of_cells(self) -> Array:
        """The one of those to which each cell belongs."""
        found = np.empty(len(self.cells), dtype=int)
        for k, (part, rows) in enumerate(zip(self.parts, self.rows, strict=True)):
            found[rows] = self.leaves(k)[part.cell_zones]
        return found

    def add_up(self, values: Array) -> Array:
        """The totals (zones × columns) of the cells' values (cells × columns)."""
        return self.weights @ values + self.known[:, None]

    def own_weights(self, plots: pd.DataFrame) -> Array:
        """Each plot's weight in the region's total: zero unless it is counted."""
        if self._counted_weights.index.equals(plots.index):
            return self._counted_weights.to_numpy()
        return self._counted_weights.reindex(plots.index, fill_value=0.0).to_numpy()

    def zone_of(self, table: pd.DataFrame) -> Array:
        """Each row's position among the zones, which is one less than among the ``names``."""
        return pd.Index(self.names[1:]).get_indexer(self._labels(table))

    def _labels(self, table: pd.DataFrame) -> pd.Series:
        if self.zones is None:
            return pd.Series([], dtype=str)
        reason = "each row needs a zone, or the zones would not add up to the region."
        labels = labels_of(table, self.zones, reason)
        reason = "that is the name of the whole region. Rename the zone."
        columns.reject(table, self.zones, (labels == WHOLE_REGION).to_numpy(), reason)
        return labels

    def _matrix(self, table: pd.DataFrame) -> sparse.csr_array:
        if isinstance(self.weight, str):
            weights = columns.numbers(table, self.weight)
            columns.reject(table, self.weight, weights < 0, "a weight cannot be negative.")
        elif not is_number(self.weight):
            raise InputError(
                "'weight' must be one number or the name of a column. Add the weights to the "
                "cells, as in cells.assign(area=weights), and pass weight='area'."
            )
        elif np.isfinite(self.weight) and self.weight > 0:
            weights = np.full(len(table), float(self.weight))
        else:
            raise InputError(f"'weight' is {self.weight}, but must be a positive number.")
        zone = [np.zeros(len(table), dtype=int)]
        if self.zones is not None:
            zone.append(1 + self.zone_of(table))
        places = np.concatenate(zone), np.tile(np.arange(len(table)), len(zone))
        shape = len(self.names), len(table)
        return sparse.csr_array((np.tile(weights, len(zone)), places), shape=shape)


def _natural_order(label: str) -> tuple[list[str], str]:
    """Zone 2 before zone 10."""
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", label)], label
