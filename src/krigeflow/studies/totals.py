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
from krigeflow.survey.periods import RegionOverTime, periods
from krigeflow.survey.zones import Region, as_labels
from krigeflow.totals.checks.candidates import require_usable
from krigeflow.totals.margins.catchability import reference_note, refuse_counted_plots
from krigeflow.totals.margins.sample import efforts
from krigeflow.totals.predicting.time_flags import flags_by_time
from krigeflow.totals.without_model import too_rare


def plot_options(study: TotalsStudy, seed: int) -> dict[str, Any]:
    """What the readers must find in the plots."""
    covariates = [*study.covariates, *study.catchability_columns, study.time]
    return {
        "responses": study.response,
        "covariates": list(dict.fromkeys(filter(None, covariates))),
        "numbers": list(filter(None, [study.effort, study.design and study.design.weights])),
        "labels": list(filter(None, [*study.labels, study.groups])),
        "amounts": True,
        "records": study.records,
        "rng": stream(seed, "sample"),
    }


def load_cells(study: TotalsStudy, plots: io.Dataset, *, placed: bool = True) -> io.Dataset:
    """The cells, with a row for each time."""
    assert study.cells is not None
    covariates = [name for name in study.covariates if name != study.time]
    cells = load_targets(
        study.cells, study, sites=plots, covariates=covariates, labels=study.labels, placed=placed
    )
    if study.time is None:
        return cells
    times = Times(plots.table, study.time)
    return replace(cells, table=times.spread(cells.table, study.times, counted=study.count_plots))


def region_of(study: TotalsStudy, plots: io.Dataset, cells: io.Dataset) -> Region:
    """How the cells, and with ``count_plots`` the plots, add up to zones."""
    assert study.cells is not None
    counted = None
    if study.count_plots:
        table = sites_as_targets(study.cells, sites=plots, cells=cells)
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
    if study.time is not None:
        times = Times(plots.table, study.time)
        return RegionOverTime(
            cells.table,
            times,
            **options,
            listed=study.times,
            all_unmeasured=study.predicts_unmeasured,
        )
    return Region(cells.table, **options)


def is_too_rare(study: TotalsStudy, seed: int) -> bool:
    """Whether this is one of several responses, and has too few positive plots for a model."""
    if study.parent is None:
        return False
    try:
        options = plot_options(study, seed)
        plots = load_sites(study.plots, study, unmeasured=study.predicts_unmeasured, **options)
        return too_rare(study.model(plots.coordinates), plots.table) is not None
    except InputError:
        # The check of the data reports it, with all the other problems.
        return False


def check(study: TotalsStudy, *, seed: int) -> Iterable[Flag]:
    """Read the data and build the terms at the plots and the cells."""
    # Cells need have no time, group or catchability, so then they are read after the plots.
    later = study.cells is not None and bool(study.time or study.groups or study.catchability)
    options = plot_options(study, seed)
    options["unmeasured"] = study.predicts_unmeasured
    plots, cells = load_study(study.plots, None if later else study.cells, study, **options)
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
    flags += chain(cells.flags, *flags_by_time(model, sample, plots.table, region))
    for part, rows in zip(region.parts, periods(region, sample.times, plots.table), strict=True):
        if part.counted is not None and len(part.cells):
            then = replace(plots, table=plots.table.iloc[rows])
            flags += counted_twice(then, replace(cells, table=part.cells))
    if isinstance(region, RegionOverTime):
        flags += region.flags
    return dict.fromkeys(flags)
