"""The plots and the cells of a study of totals."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from typing import Any

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.field.solvers import choose_solver
from krigeflow.field.times import Times
from krigeflow.io.findings import Findings
from krigeflow.problems import Flag, InputError, Note
from krigeflow.studies import planning
from krigeflow.studies.sites import load_sites
from krigeflow.studies.targets import (
    counted_twice,
    load_study,
    load_targets,
    sites_as_targets,
    zones_of_sites,
)
from krigeflow.support import columns
from krigeflow.support.streams import stream
from krigeflow.survey.joint_tables import with_rest
from krigeflow.survey.periods import RegionOverTime, periods
from krigeflow.survey.zones import Region, as_labels
from krigeflow.totals.checks.candidates import require_usable
from krigeflow.totals.joint.units import region_of_response
from krigeflow.totals.margins.catchability import reference_note, refuse_counted_plots
from krigeflow.totals.margins.sample import efforts
from krigeflow.totals.predicting.time_flags import flags_by_time
from krigeflow.totals.without_model import too_rare


def plot_options(study: TotalsStudy, seed: int) -> dict[str, Any]:
    """What the readers must find in the plots."""
    covariates = [*study.covariates, *study.catchability_columns, study.time]
    covariates += study.together.covariates if study.together else []
    return {
        "responses": study.together.responses if study.together else study.response,
        "allow_gaps": True,
        "covariates": list(dict.fromkeys(filter(None, covariates))),
        "numbers": list(filter(None, [study.effort, study.design and study.design.weights])),
        "labels": list(filter(None, [*study.labels, study.groups])),
        "amounts": True,
        "records": study.records,
        "rng": stream(seed, "sample"),
    }


def load_plots(study: TotalsStudy, seed: int, **options: Any) -> io.Dataset:
    """The plots that have the study's response. ``options`` are those of :func:`load_sites`."""
    plots = load_sites(study.plots, study, **plot_options(study, seed), **options)
    return _with_own_response(study, plots)


def _with_own_response(study: TotalsStudy, plots: io.Dataset) -> io.Dataset:
    """Set apart the plots that have only other responses, and drop the flags about those alone."""
    if study.together is None:
        return plots
    own, has = study.response[0], plots.table[study.response[0]].notna()
    if not has.any():
        raise InputError(f"{columns.source(plots.table)}: no plot that is used has '{own}'.")
    flags = tuple(
        flag
        for flag in plots.flags
        if f"'{own}'" in flag.message
        or not any(f"'{name}'" in flag.message for name in study.together.responses)
    )
    lacking = None if has.all() else plots.table[~has]
    return replace(plots, table=plots.table[has], lacking=lacking, flags=flags)


def load_cells(study: TotalsStudy, plots: io.Dataset, *, placed: bool = True) -> io.Dataset:
    """The cells, with a row for each time."""
    assert study.cells is not None
    covariates = [name for name in study.covariates if name != study.time]
    cells = load_targets(
        study.cells, study, sites=plots, covariates=covariates, labels=study.labels, placed=placed
    )
    if study.time is None:
        return cells
    times = Times(plots.every, study.time)
    return replace(cells, table=times.spread(cells.table, study.times, counted=study.count_plots))


def region_of(study: TotalsStudy, plots: io.Dataset, cells: io.Dataset) -> Region:
    """How the cells, and with ``count_plots`` the plots, add up to zones."""
    assert study.cells is not None
    counted, times = None, Times(plots.every, study.time) if study.time else None
    if study.count_plots:
        table = sites_as_targets(study.cells, sites=replace(plots, table=plots.every), cells=cells)
        counted = (
            table,
            table[study.response[0]].fillna(0).to_numpy() / efforts(table, study.effort),
        )
    options: dict[str, Any] = {
        "zones": study.cells.zone_column,
        "weight": study.cells.weight,
        "counted": counted,
        "plot_zones": zones_of_sites(study.cells, sites=plots, cells=cells),
        "plot_area": study.plot_area,
    }
    if counted is not None and study.cells.zone_column is not None:
        options["plot_zones"] = as_labels(counted[0][study.cells.zone_column])
    if times is None:
        region = Region(cells.table, **options)
    else:
        options |= {"listed": study.times, "all_unmeasured": study.predicts_unmeasured}
        region = RegionOverTime(cells.table, times, **options)
    if counted is None or plots.lacking is None:
        return region
    return region_of_response(region, study.response[0], study.effort, times)


def is_too_rare(study: TotalsStudy, seed: int) -> bool:
    """Whether this is one of several responses, and has too few positive plots for a model."""
    if study.parent is None:
        return False
    try:
        plots = load_plots(study, seed, unmeasured=study.predicts_unmeasured)
        return too_rare(study.model(plots.coordinates), plots.table) is not None
    except InputError:
        # The check of the data reports it, with all the other problems.
        return False


def check(study: TotalsStudy, *, seed: int) -> Iterable[Flag]:
    """Read the data and build the terms at the plots and the cells."""
    # Cells need have no time, group or catchability, so then they are read after the plots.
    # The same goes for the covariates of other responses.
    lacks = study.time or study.groups or study.catchability or study.together
    later = study.cells is not None and bool(lacks)
    options = plot_options(study, seed)
    options["unmeasured"] = study.predicts_unmeasured
    plots, cells = load_study(study.plots, None if later else study.cells, study, **options)
    if study.response[0] in study.parts:
        with_rest(plots.table, {study.response[0]: study.parts[study.response[0]]})
    plots = _with_own_response(study, plots)
    cells = load_cells(study, plots) if later else cells
    model = study.model(plots.coordinates)
    counts = [Note("counts", message) for message in plots.counts]
    if study.parent and (flag := too_rare(model, plots.table)):
        return (*plots.flags, *counts, flag)
    if not plots.table[study.response[0]].any():
        refuse = [flag.message for flag in plots.flags if flag.code == "label_without_records"]
        Findings(refuse).raise_problems()
    sample, sites = model.margin_model.sample(plots.table), model.locate(plots.table, plots.table)
    if model.terms(sites) and study.solver == "dense":
        solver = choose_solver(sites, study.solver)
        if cells is not None:
            solver.sampler(model.locate(cells.table, plots.table))
    flags = [*plots.flags, *counts, *sample.flags, *model.confounding(sample, plots.table)]
    for name in study.candidates:
        require_usable(study.candidate(name).model(plots.coordinates), name, plots.table)
    flags += reference_note(sample.designs[1])
    if cells is None:
        return flags
    refuse_counted_plots(study.catchability, count_plots=study.count_plots)
    sample.terms_at(cells.table)
    if study.cells_are_measured:
        columns.numbers(cells.table, study.response[0])
    region = region_of(study, plots, cells)
    if plots.lacking is not None:
        sample.terms_at(region.cells)
    if study.plan:
        planning.check(study, plots, cells)
    flags += chain(cells.flags, *flags_by_time(model, sample, plots.table, region))
    for part, rows in zip(region.parts, periods(region, sample.times, plots.table), strict=True):
        if part.counted is not None and len(part.cells):
            then = replace(plots, table=plots.table.iloc[rows])
            flags += counted_twice(then, replace(cells, table=part.cells))
    if isinstance(region, RegionOverTime):
        flags += region.flags
    return dict.fromkeys(flags)
