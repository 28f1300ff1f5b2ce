"""Totals of a region and of its zones from the design alone, with their covariances.

A stratum of size A gives a zone A × Σ w y 1(zone) ÷ Σ w e, where e is the effort. So zones add up.
The covariances are those of the linearised estimator (Särndal, Swensson and Wretman 1992, ch. 10).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial import KDTree

from krigeflow.support.arrays import Array
from krigeflow.survey.design import Sampling
from krigeflow.survey.zones import Region, as_labels

Points = Callable[[pd.DataFrame], Array]


def zones_of_strata(region: Region, sampling: Sampling) -> Array:
    """At each plot, the one zone that holds all the cells of its stratum; −1 if there is none."""
    rows = np.flatnonzero((region.cell_weights > 0) & (sampling.cell_strata >= 0))
    strata, zones = sampling.cell_strata[rows], region.cell_zones[rows]
    one = np.full(sampling.strata.max() + 1, -1)
    one[strata] = zones
    one[strata[one[strata] != zones]] = -1
    return one[sampling.strata]


def own_zones(region: Region, plots: pd.DataFrame) -> pd.Series | None:
    """The zones that the plots themselves name, if they do."""
    if region.plot_zones is not None:
        return region.plot_zones.reindex(plots.index)
    return as_labels(plots[region.zones]) if region.zones in plots else None


def zones_of_plots(
    region: Region, plots: pd.DataFrame, sampling: Sampling, points: Points | None
) -> Array:
    """Each plot's zone: its stratum's, or else the one it names, or else that of the nearest cell.

    A plot that is a unit of the region has the one that it names. Without any, it has −1.
    """
    if region.zones is None:
        return np.full(len(plots), -1)
    zones = np.where(sampling.own > 0, -1, zones_of_strata(region, sampling))
    if (named := own_zones(region, plots)) is not None:
        zones = np.where(zones < 0, pd.Index(region.names[1:]).get_indexer(named), zones)
    lacking, cells = (zones < 0) & (sampling.weights > 0), np.flatnonzero(region.cell_weights)
    if points is not None and lacking.any() and len(cells):
        tree = KDTree(points(region.cells)[cells], balanced_tree=False, compact_nodes=False)
        zones[lacking] = region.cell_zones[cells[tree.query(points(plots)[lacking])[1]]]
    return zones


class Domains:
    """One time's plots by stratum and by row of the table, whose first row is the whole region.

    A plot is a ``member`` of that row and of its zone's. A ``pair`` is one stratum in one row.
    """

    def __init__(self, region: Region, sampling: Sampling, zones: Array) -> None:
        self.region, self.sampling, self.rows = region, sampling, len(region.names)
        zoned, self.strata = np.flatnonzero(zones >= 0), sampling.strata.max() + 1
        self.member = np.concatenate([np.arange(len(zones)), zoned])
        self.row = np.concatenate([np.zeros(len(zones), dtype=int), 1 + zones[zoned]])
        pairs = self.row * self.strata + sampling.strata[self.member]
        pairs, self.pair = np.unique(pairs, return_inverse=True)
        self.row_of_pair, self.stratum_of_pair = np.divmod(pairs, self.strata)

    def by_row(self, values: Array) -> Array:
        """The sums of the plots' values."""
        return np.bincount(self.row, values[self.member], self.rows)

    def by_pair(self, values: Array) -> Array:
        """The same for each pair."""
        return np.bincount(self.pair, values[self.member])

    def of_stratum(self, values: Array) -> Array:
        """For each pair, the sum over its whole stratum."""
        return np.bincount(self.sampling.strata, values)[self.stratum_of_pair]

    def add_pairs(self, values: Array) -> Array:
        """The sums of the pairs' values, by row."""
        return np.bincount(self.row_of_pair, values, self.rows)


class DomainTotals:
    """One response's total in each row. ``y`` is NaN where it was not measured.

    Such a plot's weight passes to the others of its stratum. A row has no total if part of it
    lies in a stratum without a measured plot.
    """

    def __init__(self, domains: Domains, y: Array, effort: Array) -> None:
        self.domains, measured, every = domains, ~np.isnan(y), domains.sampling
        sampling, y = every.among(measured), np.nan_to_num(y)
        counts = np.bincount(every.strata, measured)
        weights, corrections = np.zeros((2, len(y)))
        weights[measured], corrections[measured] = sampling.weights, sampling.corrections
        effort_sums = domains.of_stratum(weights * effort)
        self._rates = domains.by_pair(weights * y) / np.where(effort_sums > 0, effort_sums, 1.0)
        sizes = domains.of_stratum(weights)

        region, unseen = domains.region, np.append(counts == 0, True)
        missed = region.weights @ unseen[every.cell_strata]
        missed += domains.by_row(every.own * unseen[every.strata])
        self.estimate = np.where(missed > 0, np.nan, domains.add_pairs(sizes * self._rates))
        self.known = domains.by_row(every.own * y / effort)
        self.plots = domains.by_row(weights > 0).astype(int)
        self.positive_plots = domains.by_row(weights * y > 0).astype(int)
        spare = np.maximum(counts - 1, 0)[domains.stratum_of_pair] * (sizes > 0)
        self.freedom = np.maximum(domains.add_pairs(spare), 1)

        # The region's pairs come first, and so these are by plot.
        own, count = domains.pair[: len(y)], counts[every.strata]
        self._varying = (count > 1) & (weights > 0)
        scale = np.sqrt(count / np.maximum(count - 1, 1)) * self._varying
        scale *= (sizes / np.where(effort_sums > 0, effort_sums, 1.0))[own]
        self._residuals = scale * (y - self._rates[own] * effort)
        self._single = weights * np.sqrt(corrections) * (count == 1)
        self.single_plot = domains.by_row(self._single) > 0
        scale *= weights * np.sqrt(corrections)
        self._efforts, member = scale * effort, domains.member
        self._inside = (scale * y)[member] - self._rates[domains.pair] * self._efforts[member]

    def covariance(self, other: "DomainTotals") -> Array:
        """Row by row, with another response on the same plots.

        A stratum's plots outside a zone count as zeros there. A stratum with a single plot takes
        the mean covariance of the plots of the others.
        """
        domains, efforts = self.domains, self._efforts * other._efforts
        inside = np.bincount(domains.row, self._inside * other._inside, domains.rows)
        outside = domains.of_stratum(efforts) - domains.by_pair(efforts)
        outside = domains.add_pairs(self._rates * other._rates * outside)
        shared = np.sqrt(self._varying.sum() * other._varying.sum())
        pooled = self._residuals @ other._residuals / shared if shared else np.nan
        singles = domains.by_row(self._single * other._single)
        return inside + outside + np.where(singles > 0, singles * pooled, 0.0)


@dataclass(frozen=True)
class Linearised:
    """A smooth function of totals: its ``value`` in each row, and its gradient in those totals."""

    value: Array
    gradient: dict[DomainTotals, Array]

    @classmethod
    def of(cls, totals: DomainTotals) -> "Linearised":
        """The totals themselves."""
        return cls(totals.estimate, {totals: np.ones(len(totals.estimate))})

    def __add__(self, other: "Linearised") -> "Linearised":
        return self._joined(other, self.value + other.value, 1.0, 1.0)

    def __mul__(self, other: "Linearised") -> "Linearised":
        return self._joined(other, self.value * other.value, other.value, self.value)

    def __truediv__(self, other: "Linearised") -> "Linearised":
        inverse = 1 / np.where(other.value > 0, other.value, np.nan)
        value = self.value * inverse
        return self._joined(other, value, inverse, -value * inverse)

    def zero_where(self, rows: Array) -> "Linearised":
        """The same, but exactly zero in these rows."""
        gradient = {totals: np.where(rows, 0.0, slope) for totals, slope in self.gradient.items()}
        return Linearised(np.where(rows, 0.0, self.value), gradient)

    def _joined(
        self, other: "Linearised", value: Array, mine: Array | float, theirs: Array | float
    ) -> "Linearised":
        gradient = {totals: mine * slope for totals, slope in self.gradient.items()}
        for totals, slope in other.gradient.items():
            gradient[totals] = gradient.get(totals, 0.0) + theirs * slope
        return Linearised(value, gradient)

    def covariance(self, other: "Linearised") -> Array:
        """By the delta method."""
        pairs = ((a, g, b, h) for a, g in self.gradient.items() for b, h in other.gradient.items())
        return np.sum([g * h * a.covariance(b) for a, g, b, h in pairs], axis=0)

    @property
    def freedom(self) -> Array:
        """The plots less the strata, of the total that has fewest."""
        return np.min([totals.freedom for totals in self.gradient], axis=0)

    def interval(self, level: float, least: Array | float = 0.0) -> dict[str, Array]:
        """Student's interval, from no less than ``least``.

        Plots that are all zero have no variance, and so give no upper end.
        """
        se = np.where(np.isnan(self.value), np.nan, np.sqrt(np.maximum(self.covariance(self), 0)))
        reach = special.stdtrit(self.freedom, (1 + level) / 2) * se
        return {
            "estimate": self.value,
            "se": se,
            "lower": np.maximum(self.value - reach, np.minimum(least, self.value)),
            "upper": np.where(self.value > 0, self.value + reach, np.nan),
        }
