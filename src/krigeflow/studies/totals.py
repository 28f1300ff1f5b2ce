"""The plots and the cells of a study of totals."""

from collections.abc import Iterable
from typing import Any

from krigeflow import columns, io
from krigeflow.config.totals import TotalsStudy
from krigeflow.margins.sample import amounts, efforts
from krigeflow.problems import Flag
from krigeflow.solvers import choose_solver
from krigeflow.streams import stream
from krigeflow.studies.targets import counted_twice, load_study, sites_as_targets
from krigeflow.survey.design import Sampling
from krigeflow.zones import Region


def plot_options(study: TotalsStudy, seed: int) -> dict[str, Any]:
    """What the readers must find in the plots."""
    return {
        "responses": study.response,
        "covariates": study.covariates,
        "numbers": list(filter(None, [study.effort, study.design and study.design.weights])),
        "labels": study.labels,
        "amounts": True,
        "rng": stream(seed, "sample"),
    }


def region_of(study: TotalsStudy, plots: io.Dataset, cells: io.Dataset) -> Region:
    """How the cells, and with ``count_plots`` the plots, add up to zones."""
    assert study.cells is not None
    counted = None
    if study.count_plots:
        table = sites_as_targets(study.cells, sites=plots, cells=cells)
        counted = table, amounts(table, study.response[0]) / efforts(table, study.effort)
    zones, weight = study.cells.zone_column, study.cells.weight
    return Region(cells.table, zones=zones, weight=weight, counted=counted)


def check(study: TotalsStudy, *, seed: int) -> Iterable[Flag]:
    """Read the data and build the terms at the plots and the cells."""
    plots, cells = load_study(study.plots, study.cells, study, **plot_options(study, seed))
    sample = study.margin_model().sample(plots.table)
    if study.dependence is not None and study.solver == "dense":
        solver = choose_solver(plots.coordinates.points(plots.table), study.solver)
        if cells is not None:
            solver.sampler(plots.coordinates.points(cells.table, around=plots.table))
    if cells is None:
        return (*plots.flags, *sample.flags)
    sample.terms_at(cells.table)
    if study.cells_are_measured:
        columns.numbers(cells.table, study.response[0])
    design = study.model(plots.coordinates).design or {}
    sampling = Sampling.of(design, plots.table, region_of(study, plots, cells))
    twice = counted_twice(plots, cells) if study.count_plots else ()
    return (*plots.flags, *cells.flags, *sample.flags, *sampling.flags, *twice)
