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
    units, every = Units(whole), [(whole, of_whole), *parts]
    region, places = units.region, [units.positions(each) for each, _ in every]
    rows = [units.totals_of(each) for each, _ in every]
    # Responses × units, and responses × totals × draws, with the whole first.
    means = np.zeros((len(every), len(units.table)))
    known = np.zeros(means.shape, dtype=bool)
    drawn = np.zeros((len(every), len(region.names), len(of_whole.drawn)))
    for k, ((response, found), (cells, counted)) in enumerate(zip(every, places, strict=True)):
        means[k, counted], known[k, counted] = counted_units(response.region)[1], True
        if isinstance(found, Outcome):
            means[k, cells] = found.cells["mean"]
            drawn[k, rows[k]] = (found.drawn - response.region.known).T
            continue
        for part, own in enumerate(region.rows):
            own = own[~known[k, own]]
            means[k, own] = means[0, own] * found.estimate[part]
        # The share is of the whole as drawn, on the units where the part is not known.
        relative = _ratio(
            drawn[0].T + region.weights @ (means[0] * known[0]), region.weights @ means[0]
        )
        sizes = region.weights @ (means[0] * ~known[k])
        drawn[k] = (relative * sizes * found.draws[:, region.part_of]).T
    modelled = np.array([isinstance(found, Outcome) for _, found in parts])
    before, whole_known = means.copy(), region.weights @ (means[0] * known[0])

    # A plot that has some part but not the whole tells more of it than the whole's model does.
    summed = ~known[0] & known[1:].any(axis=0)
    means[0, summed] = means[1:, summed].sum(axis=0)
    drawn[0] += (region.weights @ (means[0] - before[0]) + whole_known)[:, None]
    # Measured parts that miss their whole by a rounding error.
    full = known[1:].all(axis=0)
    means[1:, full] *= _ratio(means[0, full], means[1:, full].sum(axis=0))
    measured = means[1:] * known[1:]
    fixed = (region.weights @ measured.T).T
    left = np.maximum(means[0] - measured.sum(axis=0), 0.0) * ~full

    for part, (own, total) in enumerate(zip(region.rows, region.wholes, strict=True)):
        spread = drawn[1:, total].var(axis=1) * modelled
        free, weights = means[1:, own] * ~known[1:, own], region.cell_weights[own]
        raked = _raked(free[..., None], left[own, None], weights, spread, ~known[1:, own])[..., 0]
        means[1:, own] = measured[:, own] + raked
        leaves = smallest_zones(region, part)
        sums = region.weights[leaves][:, own]
        old, new = (sums @ free.T).T, (sums @ raked.T).T
        table = drawn[1:, leaves] * np.where(old > 0, _ratio(new, old), 1.0)[..., None]
        rest = np.maximum(drawn[0, leaves] - fixed[:, leaves].sum(axis=0)[:, None], 0.0)
        table = _raked(table, rest, np.ones(len(leaves)), spread, new)
        drawn[1:, leaves] = table + fixed[:, leaves, None]
        drawn[1:, total] = drawn[1:, leaves].sum(axis=1)
    # The sums differ from the whole only where measured parts exceed its prediction.
    means[0], drawn[0] = means[1:].sum(axis=0), drawn[1:].sum(axis=0)

    outcomes = []
    for k, ((_, found), (cells, _)) in enumerate(zip(every, places, strict=True)):
        table = pd.DataFrame(np.nan, range(len(cells)), CELL_COLUMNS)
        if isinstance(found, Outcome):
            table = found.cells.copy()
            table[["se", "lower", "upper"]] *= _ratio(means[k], before[k])[cells, None]
        others = found.others if isinstance(found, Outcome) else of_whole.drawn[:, :0]
        expected = (region.weights @ means[k])[rows[k]]
        outcomes.append(
            Outcome(table.assign(mean=means[k, cells]), expected, drawn[k, rows[k]].T, others)
        )
    return outcomes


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
