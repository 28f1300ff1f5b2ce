"""An agency's table of totals, parts and ratios, from the design alone."""

import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from krigeflow.field.times import Times
from krigeflow.problems import Flag, InputError, Note
from krigeflow.support import columns, limits, prose
from krigeflow.support.arrays import Array
from krigeflow.survey import design as designs
from krigeflow.survey import relations
from krigeflow.survey.domains import (
    Domains,
    DomainTotals,
    Linearised,
    Points,
    own_zones,
    zones_of_plots,
)
from krigeflow.survey.joint_tables import covariance_table, with_rest
from krigeflow.survey.periods import RegionOverTime, periods, when
from krigeflow.survey.relations import Parts, Ratios
from krigeflow.survey.table import as_design_columns, comparisons, with_precision
from krigeflow.survey.zones import WHOLE_REGION, Region, weighing

ENOUGH_POSITIVES = 10
_EXACT = 1e-9

# For each code: what is so of some rows, and what follows.
_DOUBTS = {
    "unsurveyed_time": "No plot was measured for {}, and the design alone cannot fill that gap.",
    "stratum_missed": (
        "A stratum has no measured plot, so there is no total for {}. Merge the stratum with a "
        "like one, or use a model."
    ),
    "single_plot": (
        "A stratum has only one measured plot, so the error of {} takes its variance from the "
        "other strata. Merge it with a like one."
    ),
    "no_plots": "No plot lies in {}, so a total of 0 there says nothing. Merge such a zone.",
    "too_rare": (
        f"Under {ENOUGH_POSITIVES} plots are positive for {{}}. Such an interval is only a rough "
        "guide, and too often lies below the truth. With none, it has no upper end."
    ),
}


class UnknownZoneError(InputError):
    """The zones cut across the strata, and a plot's is not known."""


@dataclass(frozen=True)
class DesignTotals:
    """The tables of a design-based estimate. The samples of two times count as independent.

    Attributes:
        zones: A row for each ``response``, ``zone`` (first ``all``) and any ``time``.
        ratios: The same for each ``ratio``.
        covariance: That of the region's log totals.
        change: With ``time``, each time against the one before and against the first.
        flags: The reasons to doubt a total of the whole region.
        notes: Findings that bear on some zones alone.
    """

    zones: pd.DataFrame
    ratios: pd.DataFrame
    covariance: pd.DataFrame
    change: pd.DataFrame | None
    flags: tuple[Flag, ...]
    notes: tuple[Note, ...]


def design_totals(
    plots: pd.DataFrame,
    cells: pd.DataFrame,
    *,
    response: str | Sequence[str],
    design: designs.Design | None = None,
    zones: str | None = None,
    weight: float | str = 1.0,
    effort: str | None = None,
    time: str | None = None,
    times: Sequence[Any] | None = None,
    parts: Parts | None = None,
    ratios: Ratios | None = None,
    count_plots: bool = False,
    level: float = 0.95,
) -> DesignTotals:
    """Totals from the plots' means and the strata's areas, without a model or coordinates.

    ``cells`` has a row for each stratum, or for each piece of one, and ``weight`` is its area.
    ``design`` is ``{"strata": column}``, with ``"within": column`` for post-strata within
    estimation units; or ``{"weights": column}``; or none for a simple random sample. A response
    is NaN where it was not measured. The other keywords are a config's.
    """
    responses = [response] if isinstance(response, str) else list(response)
    for table, names in ((plots, responses), (cells, ())):
        columns.require(table, names)
        if table.empty:
            raise InputError(f"{columns.source(table)} has no rows.")
    if count_plots and not plots.index.is_unique:
        plots = plots.reset_index(drop=True)
    counted = (plots, np.zeros(len(plots))) if count_plots else None
    # A stratum without area needs no plot.
    cells = weighing(cells, weight)
    if time is not None:
        surveyed = Times(plots, time)
        cells = surveyed.spread(cells, times, counted=count_plots)
        region: Region = RegionOverTime(
            cells, surveyed, zones=zones, weight=weight, counted=counted, listed=times
        )
    elif times is not None:
        raise InputError("'times' needs 'time': name the plots' column of times.")
    else:
        region = Region(cells, zones=zones, weight=weight, counted=counted)
    estimator = DesignEstimator(plots, region, designs.checked(design), effort, time)
    return estimator.totals(responses, parts=parts, ratios=ratios, level=level)


@dataclass(frozen=True)
class DesignEstimator:
    """With ``points``, which locates rows, a plot without a zone takes the nearest cell's."""

    plots: pd.DataFrame
    region: Region
    design: designs.Design
    effort: str | None = None
    time: str | None = None
    points: Points | None = None

    def totals(
        self,
        responses: Sequence[str],
        *,
        parts: Parts | None = None,
        ratios: Ratios | None = None,
        level: float,
        flags: Sequence[Flag] = (),
    ) -> DesignTotals:
        """The tables. Every row takes the ``flags``."""
        limits.require_level(level)
        ratios = relations.checked_ratios(responses, ratios)
        amounts = {name: self._amounts(name) for name in responses}
        plots, parts = with_rest(
            self.plots.assign(**amounts), relations.checked_parts(responses, parts)
        )
        names = dict.fromkeys([*responses, *(part for own in parts.values() for part in own)])
        amounts, region = {name: plots[name].to_numpy(dtype=float) for name in names}, self.region
        for whole, (*own, rest) in parts.items():
            if rest not in responses:
                # However small, it must be kept, or the other parts would move to make up for it.
                left = amounts[whole] - sum(amounts[name] for name in own)
                amounts[rest] = np.where(left <= _EXACT * amounts[whole], 0.0, left)
        flags = [*flags, *(region.flags if isinstance(region, RegionOverTime) else ())]
        surveys = list(self._surveys(amounts, parts, flags))
        codes = [flag.code for flag in flags]

        tables = {n: self._stacked([s.rows(n, level) for s in surveys], codes) for n in names}
        zones = pd.concat([table.assign(response=name) for name, table in tables.items()])
        zones = zones.reset_index(drop=True)
        quotients = [
            self._stacked([each.ratio(*pair, level) for each in surveys], codes).assign(ratio=name)
            for name, pair in ratios.items()
        ]
        wanted = ["ratio", *region.keys, "estimate", "se", "lower", "upper", "flags", "cv"]
        doubts = list(_doubts(zones, set(_DOUBTS) - set(codes)))
        change = None
        if self.time is not None:
            change = pd.concat(_change(t, level).assign(response=n) for n, t in tables.items())
        return DesignTotals(
            with_precision(zones).drop(columns="freedom").join(as_design_columns(zones)),
            pd.concat(quotients or [pd.DataFrame()], ignore_index=True).reindex(columns=wanted),
            self._covariance(list(names), surveys),
            None if change is None else change.reset_index(drop=True),
            tuple(dict.fromkeys([*flags, *(d for d in doubts if not isinstance(d, Note))])),
            tuple(each for each in doubts if isinstance(each, Note)),
        )

    def _amounts(self, name: str) -> Array:
        y = columns.numbers(self.plots, name, gaps=True)
        reason = "amounts cannot be negative. If that marks a gap, list it under 'missing'."
        columns.reject(self.plots, name, y < 0, reason)
        return y

    def _surveys(
        self, amounts: Mapping[str, Array], parts: Parts, flags: list[Flag]
    ) -> Iterator["_Survey"]:
        """One for each time. The doubts about the plots' strata and zones go to ``flags``."""
        plots, region, effort = self.plots, self.region, designs.efforts(self.plots, self.effort)
        rows = periods(region, Times(plots, self.time) if self.time else None, plots)
        for k, sampling in enumerate(designs.samplings(self.design, plots, region, rows)):
            part, own = region.parts[k], plots.iloc[rows[k]]
            if sampling is None:
                yield _Survey(part, {}, {})
                continue
            zones = zones_of_plots(part, own, sampling, self.points)
            flags += _mismatches(part, own, sampling, zones, when(region, k))
            domains = Domains(part, sampling, zones)
            totals = {
                name: DomainTotals(domains, y[rows[k]], effort[rows[k]])
                for name, y in amounts.items()
            }
            yield _Survey(part, totals, _adding_up(totals, parts, amounts))

    def _stacked(self, tables: list[pd.DataFrame], codes: list[str]) -> pd.DataFrame:
        table = self.region.keys.join(pd.concat(tables, ignore_index=True))
        joined = (";".join(dict.fromkeys([*codes, *own])) for own in table["flags"])
        return table.assign(flags=list(joined))

    def _covariance(self, names: list[str], surveys: list["_Survey"]) -> pd.DataFrame:
        keys = self.region.keys.iloc[self.region.wholes].drop(columns="zone")
        keys = pd.concat([keys.assign(response=name) for name in names], ignore_index=True)
        matrix = linalg.block_diag(*(each.log_covariance(names) for each in surveys))
        order = np.arange(len(keys)).reshape(len(surveys), len(names)).T.ravel()
        matrix = matrix[np.ix_(order, order)]
        unknown = np.isnan(np.diag(matrix))
        matrix[unknown] = matrix[:, unknown] = np.nan
        return covariance_table(keys[["response", *keys.columns.drop("response")]], matrix)


@dataclass(frozen=True)
class _Survey:
    """One time's ``totals`` and ``estimates`` of each response. Without plots, there are none."""

    region: Region
    totals: Mapping[str, DomainTotals]
    estimates: Mapping[str, Linearised]

    def rows(self, name: str, level: float) -> pd.DataFrame:
        """This time's rows of the table of totals."""
        table = self._table([name], self.estimates.get(name), level)
        table.insert(1, "mean", table["estimate"])
        own = self.totals.get(name)
        counts = {key: getattr(own, key, 0) for key in ("plots", "positive_plots")}
        return table.assign(**counts, area=self.region.sizes)

    def ratio(self, above: str, below: str, level: float) -> pd.DataFrame:
        """Its rows of the table of ratios."""
        quotient = self.estimates[above] / self.estimates[below] if self.totals else None
        return self._table([above, below], quotient, level)

    def _table(self, names: list[str], found: Linearised | None, level: float) -> pd.DataFrame:
        rows = range(len(self.region.names))
        if found is None:
            table = pd.DataFrame(np.nan, rows, ["estimate", "se", "lower", "upper"])
            return table.assign(flags=[["unsurveyed_time"] for _ in rows], cv=np.nan, freedom=1.0)
        totals = [self.totals[name] for name in names]
        table = pd.DataFrame(found.interval(level, totals[0].known if len(names) == 1 else 0.0))
        # What was measured in full is known, however little of it there is.
        sampled = self.region.weights.sum(axis=1) > 0
        table.loc[~sampled & (table["se"] == 0), "upper"] = table["estimate"]
        doubts = [_row_doubts(each, sampled) for each in totals]
        flags = [[code for own in doubts for code in own if own[code][k]] for k in rows]
        cv = table["se"] / table["estimate"].where(table["estimate"] > 0)
        return table.assign(flags=flags, cv=cv, freedom=found.freedom)

    def log_covariance(self, names: list[str]) -> Array:
        """That of the whole region's totals, to first order."""
        matrix = np.full((len(names), len(names)), np.nan)
        own = [self.estimates[name] for name in names if self.totals]
        for j, first in enumerate(own):
            for k, second in enumerate(own[: j + 1]):
                if (product := first.value[0] * second.value[0]) > 0:
                    matrix[j, k] = matrix[k, j] = first.covariance(second)[0] / product
        return matrix


def _adding_up(
    totals: Mapping[str, DomainTotals], parts: Parts, amounts: Mapping[str, Array]
) -> dict[str, Linearised]:
    """Parts that do not add up on every plot, for a gap or by rounding, share their whole out."""
    estimates, shared_out = {name: Linearised.of(each) for name, each in totals.items()}, set()
    for whole, own in parts.items():
        each = np.array([amounts[name] for name in own])
        exact = np.allclose(each.sum(axis=0), amounts[whole], _EXACT, 0, equal_nan=True)
        if whole in shared_out or not exact or (np.isnan(each) != np.isnan(amounts[whole])).any():
            factor = estimates[whole] / reduce(operator.add, (estimates[name] for name in own))
            for name in own:
                estimates[name] = (estimates[name] * factor).zero_where(estimates[whole].value == 0)
            shared_out |= set(own)
    return estimates


def _row_doubts(totals: DomainTotals, sampled: Array) -> dict[str, Array]:
    missed = np.isnan(totals.estimate)
    empty = (totals.plots == 0) & sampled & ~missed
    return {
        "stratum_missed": missed,
        "single_plot": totals.single_plot & ~missed,
        "no_plots": empty,
        "too_rare": (totals.positive_plots < ENOUGH_POSITIVES) & sampled & ~missed & ~empty,
    }


def _doubts(totals: pd.DataFrame, codes: set[str]) -> Iterator[Flag]:
    """For each code, a flag that names the region's rows with it, and a note for the zones'."""
    of_region = totals["zone"] == WHOLE_REGION
    names = totals["response"] + (" in zone " + totals["zone"]).mask(of_region, "")
    if "time" in totals:
        names += " in " + totals["time"].astype(str)
    for code in (code for code in _DOUBTS if code in codes):
        marked = totals["flags"].str.contains(code)
        for kind, rows in ((Flag, marked & of_region), (Note, marked & ~of_region)):
            if rows.any():
                yield kind(code, _DOUBTS[code].format(prose.listed(names[rows], 4)))


def _mismatches(
    region: Region, plots: pd.DataFrame, sampling: designs.Sampling, zones: Array, at: str
) -> Iterator[Flag]:
    source, counts = columns.source(plots), sampling.weights > 0
    if not counts.all():
        yield Flag(
            "stratum_without_area",
            f"{source}, {columns.rows_named(plots.index[~counts])}: the plot's stratum has no "
            f"area{at}, so it adds to no total. If it is part of the region, check its spelling, "
            f"or add it to {columns.source(region.cells)}.",
        )
    if (
        region.weight == 1
        and not region.counted
        and len(set(sampling.cell_strata)) == len(region.cells)
    ):
        yield Flag(
            "no_areas",
            f"{columns.source(region.cells)} has one row for each stratum, and each counts as 1. "
            "Name the column of their areas as 'weight'.",
        )
    if region.zones is None:
        return
    named = own_zones(region, plots)
    if (unknown := counts & (zones < 0)).any():
        cause = f"{source} has no column '{region.zones}'. Add it, or name the 'strata'"
        if named is not None:
            cause = (
                f"in {source}, {columns.rows_named(plots.index[unknown])}, '{region.zones}' is "
                f"none of the zones of {columns.source(region.cells)}. Correct it, or 'select' "
                "the plots of the region"
            )
        raise UnknownZoneError(
            f"A stratum has several zones, so its plots must name theirs, but {cause}."
        )
    if named is not None:
        given = np.array(region.names)[1 + zones]
        if (other := counts & named.notna().to_numpy() & (named.to_numpy() != given)).any():
            yield Flag(
                "zone_differs",
                f"{source}, {columns.rows_named(plots.index[other])}: the plot counts in another "
                f"'{region.zones}' than it names, by its stratum or its place. Check both tables.",
            )


def _change(totals: pd.DataFrame, level: float) -> pd.DataFrame:
    """Differences, and ratios on the logarithmic scale, of independent estimates."""
    table, now, then = comparisons(totals)
    estimate, se, cv, freedom = totals[["estimate", "se", "cv", "freedom"]].to_numpy().T
    t = special.stdtrit(np.minimum(freedom[now], freedom[then]), (1 + level) / 2)
    difference, reach = estimate[now] - estimate[then], t * np.hypot(se[now], se[then])
    reach[reach == 0] = np.nan
    ratio = estimate[now] / np.where(estimate[then] > 0, estimate[then], np.nan)
    factor = np.exp(t * np.hypot(cv[now], cv[then]))
    return table.assign(
        difference=difference,
        difference_lower=difference - reach,
        difference_upper=difference + reach,
        ratio=ratio,
        ratio_lower=ratio / factor,
        ratio_upper=ratio * factor,
    )
