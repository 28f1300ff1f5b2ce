"""A study of totals that is answered from the design alone: by choice, or for a rare response."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from krigeflow import io
from krigeflow.config.totals import ModelSettings, TotalsStudy
from krigeflow.problems import Flag, InputError, Note
from krigeflow.studies.totals import load_cells, load_plots, region_of
from krigeflow.support import prose
from krigeflow.survey.direct import DesignEstimator, DesignTotals, UnknownZoneError
from krigeflow.survey.zones import weighing
from krigeflow.totals.joint.response import shared_out
from krigeflow.totals.without_model import too_rare

_OF_THE_SURVEY = ("response", "time", "effort", "design", "estimator", "groups")


@dataclass(frozen=True)
class DesignStudy:
    """The data and their ``totals``, of which a rare response without cells has none."""

    plots: io.Dataset
    cells: io.Dataset | None
    totals: DesignTotals | None
    findings: tuple[Flag, ...]


def check(study: TotalsStudy, *, seed: int) -> Iterable[Flag]:
    """Make the tables, which takes no longer than to read the data."""
    return estimate(study, seed).findings


def estimate(study: TotalsStudy, seed: int) -> DesignStudy:
    """Read the data, and make the tables. Coordinates are read only where they are needed."""
    try:
        found = _estimate(study, seed, placed=study.needs_places)
    except UnknownZoneError as error:
        try:
            found = _estimate(study, seed, placed=True)
        except InputError:
            raise error from None
    unused = _unused(study) if study.from_design else ()
    return replace(found, findings=(*found.findings, *unused))


def as_a_part(found: DesignStudy, totals: pd.DataFrame, response: str) -> DesignStudy:
    """A rare response with its share of its whole, from the ``totals`` of all the responses."""
    assert found.totals is not None
    zones = totals[totals["response"] == response].reset_index(drop=True)
    rare = [flag for flag in found.findings if flag.code == "too_rare"]
    findings = (*(flag for flag in found.findings if flag not in rare), shared_out(rare[0]))
    return replace(found, totals=replace(found.totals, zones=zones, notes=()), findings=findings)


def _estimate(study: TotalsStudy, seed: int, *, placed: bool) -> DesignStudy:
    unmeasured = study.cells is not None and study.cells.unmeasured
    if study.from_design:
        study = study.model_copy(update={"zero": "1", "positive": "1", "groups": None})
    plots = load_plots(study, seed, unmeasured=unmeasured, placed=placed)
    rare = None if study.from_design else too_rare(study.model(plots.coordinates), plots.table)
    flags = [rare] if rare else []
    found = [*plots.flags, *(Note("counts", each) for each in plots.counts), *flags]
    if study.cells is None:
        return DesignStudy(plots, None, None, tuple(found))
    cells = load_cells(study, plots, placed=placed)
    # A stratum without area needs no plot.
    cells = replace(cells, table=weighing(cells.table, study.cells.weight))
    totals = DesignEstimator(
        plots.table,
        region_of(study, plots, cells),
        study.design.model_dump(exclude_none=True) if study.design else {},
        study.effort,
        study.time,
        partial(plots.coordinates.points, around=plots.table) if placed else None,
    ).totals(
        study.response,
        parts=study.parts if study.from_design else None,
        ratios=study.ratios if study.from_design else None,
        level=study.level,
        flags=[*plots.flags, *cells.flags, *flags],
    )
    found += [*totals.flags, *totals.notes]
    return DesignStudy(plots, cells, totals, tuple(dict.fromkeys(found)))


def _unused(study: TotalsStudy) -> Iterator[Flag]:
    if study.groups is not None:
        yield Flag(
            "groups_ignored",
            f"'estimator: design' takes the plots as independent, whatever their '{study.groups}'. "
            "If they lie in clusters, its errors are too small: give one row for each cluster.",
        )
    fields = TotalsStudy.model_fields
    keys = [key for key in ModelSettings.model_fields if key not in _OF_THE_SURVEY]
    if given := [f"'{key}'" for key in keys if getattr(study, key) != fields[key].default]:
        yield Note(
            "unused_keys", f"There is no model, so these play no part: {prose.listed(given)}."
        )
