"""How cells add up to a region and its zones."""

import re

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from krigeflow import columns
from krigeflow.arrays import Array, is_number
from krigeflow.problems import Flag, InputError

WHOLE_REGION = "all"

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


class Region:
    """The ``names`` of the zones, after ``all``, and their ``weights`` (zones × cells).

    ``weight`` is a number or a column. ``counted`` is a table of measured units with their
    values; their weighted sums are ``known``, and join every total.
    """

    def __init__(
        self,
        cells: pd.DataFrame,
        *,
        zones: str | None = None,
        weight: float | str = 1.0,
        counted: tuple[pd.DataFrame, Array] | None = None,
    ) -> None:
        self._zones, self._weight, self.index = zones, weight, cells.index
        tables = [cells] if counted is None else [cells, counted[0]]
        labels = {label for table in tables for label in self._labels(table).unique()}
        self.names = [WHOLE_REGION, *sorted(labels, key=_natural_order)]
        self.weights = self._matrix(cells)
        self.known, self.counted_weight = np.zeros(len(self.names)), 0.0
        if counted is not None:
            weights = self._matrix(counted[0])
            self.known, self.counted_weight = weights @ counted[1], float(weights[[0]].sum())

    def add_up(self, values: Array) -> Array:
        """The totals (zones × columns) of the cells' values (cells × columns)."""
        return self.weights @ values + self.known[:, None]

    def _labels(self, table: pd.DataFrame) -> pd.Series:
        if self._zones is None:
            return pd.Series([], dtype=str)
        columns.require(table, [self._zones])
        zones = table[self._zones]
        reason = "each row needs a zone, or the zones would not add up to the region."
        columns.reject(table, self._zones, zones.isna().to_numpy(), reason)
        if pd.api.types.is_float_dtype(zones) and (zones % 1 == 0).all():
            zones = zones.astype(int)
        labels = zones.astype(str)
        reason = "that is the name of the whole region. Rename the zone."
        columns.reject(table, self._zones, (labels == WHOLE_REGION).to_numpy(), reason)
        return labels

    def _matrix(self, table: pd.DataFrame) -> sparse.csr_array:
        if isinstance(self._weight, str):
            weights = columns.numbers(table, self._weight)
            columns.reject(table, self._weight, weights < 0, "a weight cannot be negative.")
        elif not is_number(self._weight):
            raise InputError(
                "'weight' must be one number or the name of a column. Add the weights to the "
                "cells, as in cells.assign(area=weights), and pass weight='area'."
            )
        elif np.isfinite(self._weight) and self._weight > 0:
            weights = np.full(len(table), float(self._weight))
        else:
            raise InputError(f"'weight' is {self._weight}, but must be a positive number.")
        zone = [np.zeros(len(table), dtype=int)]
        if self._zones is not None:
            zone.append(pd.Index(self.names).get_indexer(self._labels(table)))
        places = np.concatenate(zone), np.tile(np.arange(len(table)), len(zone))
        shape = len(self.names), len(table)
        return sparse.csr_array((np.tile(weights, len(zone)), places), shape=shape)


def _natural_order(label: str) -> tuple[list[str], str]:
    """Zone 2 before zone 10."""
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", label)], label
