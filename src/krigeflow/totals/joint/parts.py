"""Make parts add up to their whole, in every cell, zone and draw.

The whole keeps its own predictions. The gap between its total and the sum of the parts' totals goes
to the parts in proportion to their variances. Raking then gives them those totals, and the
whole's amount in each cell or zone. What a counted plot has measured stays as it is.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from krigeflow.problems import InputError
from krigeflow.support.arrays import Array
from krigeflow.survey.zones import Region
from krigeflow.totals.joint.response import CELL_COLUMNS, Response, Share
from krigeflow.totals.joint.units import (
    counted_units,
    region_like,
    row_keys,
    smallest_zones,
    stacked,
    unit_keys,
)
from krigeflow.totals.predicting.estimator import Outcome

_SWEEPS = 12


@dataclass(frozen=True)
class Units:
    """All the units of a ``whole``'s region: its cells, and then the plots that it counts."""

    whole: Response

    def _listed(self, region: Region) -> pd.DataFrame:
        counted, times = counted_units(region)[0], self.whole.times
        return stacked(region.cells, times.spread(counted) if times and len(counted) else counted)

    def _keys(self, table: pd.DataFrame) -> pd.Index:
        places = replace(self.whole.model, groups=None).locate(table, self.whole.plots)
        return unit_keys(table.index, places)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each."""
        return self._listed(self.whole.region)

    @cached_property
    def region(self) -> Region:
        """The region in which every unit is a cell."""
        if len(self.table) == len(self.whole.region.cells):
            return self.whole.region
        return region_like(self.whole.region, self.table, self.whole.times)

    @cached_property
    def _own_keys(self) -> pd.Index:
        return self._keys(self.table)

    def positions(self, part: Response) -> tuple[Array, Array]:
        """Where a part's cells lie among the units, and where the plots that it counts."""
        found = self._own_keys.get_indexer(self._keys(self._listed(part.region)))
        if len(found) != len(self.table) or (found < 0).any():
            raise InputError(
                f"'{part.model.response}' and its whole '{self.whole.model.response}' are totals "
                "over different units, so they cannot add up. Give both the same cells and times."
            )
        cells, counted = np.split(found, [len(part.region.cells)])
        return cells, counted

    def totals_of(self, part: Response) -> Array:
        """Where a part's totals lie among those of the units' region."""
        return row_keys(self.region).get_indexer(row_keys(part.region))


def share_out(
    whole: Response, of_whole: Outcome, parts: list[tuple[Response, Outcome | Share]]
) -> list[Outcome]:
    """The outcomes of the whole and then of its parts. A rare part comes as its share."""
    table = _Table(Units(whole), [(whole, of_whole), *parts], len(of_whole.drawn))
    table.settle_plots()
    for time in range(len(table.region.parts)):
        table.rake(time)
    return table.outcomes()


class _Table:
    """The ``means`` (responses × units) and the ``drawn`` totals (responses × totals × draws).

    The whole comes first. At the start, the draws leave out the units that are ``known``.
    """

    def __init__(
        self, units: Units, responses: list[tuple[Response, Outcome | Share]], draws: int
    ) -> None:
        self.region, self._given = units.region, [found for _, found in responses]
        self._cells, self._totals = list[Array](), list[Array]()
        self.means = np.zeros((len(responses), len(units.table)))
        self.known = np.zeros(self.means.shape, dtype=bool)
        self.drawn = np.zeros((len(responses), len(self.region.names), draws))
        for k, (response, found) in enumerate(responses):
            (cells, counted), totals = units.positions(response), units.totals_of(response)
            self._cells.append(cells)
            self._totals.append(totals)
            self.means[k, counted], self.known[k, counted] = counted_units(response.region)[1], True
            if isinstance(found, Outcome):
                self.means[k, cells] = found.cells["mean"]
                self.drawn[k, totals] = (found.drawn - response.region.known).T
            else:
                self._take_share(k, found)
        self._before = self.means.copy()

    def _take_share(self, k: int, share: Share) -> None:
        """A rare part is its share of the whole as drawn, on the units where it is not known."""
        region, whole, unknown = self.region, self.means[0], ~self.known[k]
        for rows, estimate in zip(region.rows, share.estimate, strict=True):
            self.means[k, rows[unknown[rows]]] = whole[rows[unknown[rows]]] * estimate
        drawn = self.drawn[0].T + region.weights @ (whole * self.known[0])
        sizes = _ratio(region.weights @ (whole * unknown), region.weights @ whole)
        self.drawn[k] = (drawn * sizes * share.draws[:, region.part_of]).T

    def settle_plots(self) -> None:
        """Let the counted plots agree with themselves, and add them to the whole's draws."""
        means, known = self.means, self.known
        # A plot that has some part but not the whole tells more of it than the whole's model does.
        summed = ~known[0] & known[1:].any(axis=0)
        means[0, summed] = means[1:, summed].sum(axis=0)
        self.drawn[0] += (self.region.weights @ (means[0] - self._before[0] * ~known[0]))[:, None]
        # Measured parts can miss their whole by a rounding error.
        full = known[1:].all(axis=0)
        means[1:, full] *= _ratio(means[0, full], means[1:, full].sum(axis=0))

    def rake(self, time: int) -> None:
        """Share out one time's whole, less its measured parts: by unit, and then by draw."""
        region, drawn = self.region, self.drawn
        rows, total, zones = region.rows[time], region.wholes[time], smallest_zones(region, time)
        modelled = [isinstance(found, Outcome) for found in self._given[1:]]
        spread, unknown = drawn[1:, total].var(axis=1) * modelled, ~self.known[1:, rows]
        measured, free = self.means[1:, rows] * ~unknown, self.means[1:, rows] * unknown
        left = np.maximum(self.means[0, rows] - measured.sum(axis=0), 0.0) * unknown.any(axis=0)
        raked = _raked(free[..., None], left[:, None], region.cell_weights[rows], spread, unknown)
        self.means[1:, rows] = measured + raked[..., 0]

        weights = region.weights[zones][:, rows]
        fixed, old, new = ((weights @ each.T).T for each in (measured, free, raked[..., 0]))
        table = drawn[1:, zones] * np.where(old > 0, _ratio(new, old), 1.0)[..., None]
        left = np.maximum(drawn[0, zones] - fixed.sum(axis=0)[:, None], 0.0)
        drawn[1:, zones] = _raked(table, left, np.ones(len(zones)), spread, new) + fixed[..., None]
        drawn[1:, total] = drawn[1:, zones].sum(axis=1)

    def outcomes(self) -> list[Outcome]:
        """The whole is now the parts' sum, which differs only where measured parts exceed it."""
        means, drawn, found = self.means, self.drawn, []
        means[0], drawn[0] = means[1:].sum(axis=0), drawn[1:].sum(axis=0)
        for k, given in enumerate(self._given):
            cells, totals, others = self._cells[k], self._totals[k], np.empty((drawn.shape[2], 0))
            table = pd.DataFrame(np.nan, range(len(cells)), CELL_COLUMNS)
            if isinstance(given, Outcome):
                table, others = given.cells.copy(), given.others
                table[["se", "lower", "upper"]] *= _ratio(means[k], self._before[k])[cells, None]
            expected = (self.region.weights @ means[k])[totals]
            table["mean"] = means[k, cells]
            found.append(Outcome(table, expected, drawn[k, totals].T, others))
        return found


def _ratio(above: Array, below: Array) -> Array:
    return above / np.where(below > 0, below, np.inf)


def _raked(table: Array, wholes: Array, weights: Array, spread: Array, otherwise: Array) -> Array:
    """Parts × units × draws, scaled so that the parts add up to ``wholes`` (units × draws).

    Where the parts are all zero, they share a whole as in ``otherwise`` (parts × units).
    """
    totals = weights @ table
    gap = weights @ wholes - totals.sum(axis=0)
    # The gap is shared in the exponent, which keeps each total above zero.
    shares = _ratio(spread, np.array(spread.sum()))[:, None]
    totals = totals * np.exp(np.clip(_ratio(shares * gap, totals), -1.0, 1.0))
    totals *= _ratio(weights @ wholes, totals.sum(axis=0))
    table = np.where(table.any(axis=0), table, otherwise[..., None])
    for _ in range(_SWEEPS):
        table = table * _ratio(wholes, table.sum(axis=0))
        factors = _ratio(totals, weights @ table)
        table *= np.where(factors > 0, factors, 1.0)[:, None]
    return table * _ratio(wholes, table.sum(axis=0))
