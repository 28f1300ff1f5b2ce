"""The plots and the cells of a study of totals."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.field.solvers import choose_solver
from krigeflow.field.times import Times
from krigeflow.problems import Flag
from krigeflow.studies.targets import counted_twice, load_study, load_targets, sites_as_targets
from krigeflow.support import columns
from krigeflow.support.streams import stream
from krigeflow.survey.design import Sampling
from krigeflow.survey.periods import RegionOverTime, periods
from krigeflow.survey.zones import Region
from krigeflow.totals.margins.sample import amounts, efforts


def plot_options(study: TotalsStudy, seed: int) -> dict[str, Any]:
    """What the readers must find in the plots."""
    return {
        "responses": study.response,
        "covariates": list(dict.fromkeys(filter(None, [*study.covariates, study.time]))),
        "numbers": list(filter(None, [study.effort, study.design and study.design.weights])),
        "labels": list(filter(None, [*study.labels, study.groups])),
        "amounts": True,
        "rng": stream(seed, "sample"),
    }


def load_cells(study: TotalsStudy, plots: io.Dataset) -> io.Dataset:
    """The cells, with a row for each time."""
    assert study.cells is not None
    covariates = [name for name in study.covariates if name != study.time]
    cells = load_targets(
        study.cells, study, sites=plots, covariates=covariates, labels=study.labels
    )
    if study.time is None:
        return cells
    return replace(cells, table=Times(plots.table, study.time).spread(cells.table, study.times))


def region_of(study: TotalsStudy, plots: io.Dataset, cells: io.Dataset) -> Region:
    """How the cells, and with ``count_plots`` the plots, add up to zones."""
    assert study.cells is not None
    counted = None
    if study.count_plots:
        table = sites_as_targets(study.cells, sites=plots, cells=cells)
        counted = table, amounts(table, study.response[0]) / efforts(table, study.effort)
    zones, weight = study.cells.zone_column, study.cells.weight
    if study.time is not None:
        times = Times(plots.table, study.time)
        return RegionOverTime(cells.table, times, zones=zones, weight=weight, counted=counted)
    return Region(cells.table, zones=zones, weight=weight, counted=counted)


def check(study: TotalsStudy, *, seed: int) -> Iterable[Flag]:
    """Read the data and build the terms at the plots and the cells."""
    # Cells need have no time and no group, so then they are read after the plots.
    later = study.cells is not None and bool(study.time or study.groups)
    options = plot_options(study, seed)
    options["unmeasured"] = study.predicts_unmeasured
    plots, cells = load_study(study.plots, None if later else study.cells, study, **options)
    cells = load_cells(study, plots) if later else cells
    model = study.model(plots.coordinates)
    sample, sites = model.margin_model.sample(plots.table), model.locate(plots.table, plots.table)
    if model.terms(sites) and study.solver == "dense":
        solver = choose_solver(sites, study.solver)
        if cells is not None:
            solver.sampler(model.locate(cells.table, plots.table))
    if cells is None:
        return (*plots.flags, *sample.flags)
    sample.terms_at(cells.table)
    if study.cells_are_measured:
        columns.numbers(cells.table, study.response[0])
    region, flags = region_of(study, plots, cells), [*plots.flags, *cells.flags, *sample.flags]
    for part, rows in zip(region.parts, periods(region, sample.times, plots.table), strict=True):
        then = plots.table.iloc[rows]
        if len(rows):
            flags += Sampling.of(model.design or {}, then, part, elsewhere=plots.table).flags
        if part.counted is not None:
            flags += counted_twice(replace(plots, table=then), replace(cells, table=part.cells))
    if sample.times is not None and isinstance(region, RegionOverTime):
        flags += [*sample.times.unsurveyed(cells.table), *region.flags]
    return dict.fromkeys(flags)
