"""The doubts that the places of the plots and the cells raise about a total. They need no fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from krigeflow.geometry import spacing
from krigeflow.problems import Flag
from krigeflow.support import columns
from krigeflow.support.arrays import Array
from krigeflow.survey import comparability
from krigeflow.survey.checked import Survey
from krigeflow.survey.design import Sampling
from krigeflow.survey.periods import periods, time_of, when
from krigeflow.survey.zones import Region, double_counting
from krigeflow.totals.fitting.settings import Settings
from krigeflow.totals.margins.sample import Sample


def flags_of_region(
    model: Settings, sample: Sample, plots: pd.DataFrame, region: Region
) -> tuple[Flag, ...]:
    """Those that bear on every time."""
    flags = (*(sample.times.unsurveyed(region.cells) if sample.times else ()), *region.flags)
    for part, rows in zip(region.parts, periods(region, sample.times, plots), strict=True):
        if part.counted is not None and len(part.cells):
            places = model.coordinates.points(part.cells, around=plots)
            flags += double_counting(model.coordinates.points(plots)[rows], places)
    return flags


def flags_by_time(
    model: Settings,
    sample: Sample,
    survey: Survey,
    region: Region,
    samplings: Sequence[Sampling | None],
) -> list[tuple[Flag, ...]]:
    """Those that bear on one time alone, for each part of the region."""
    plots = survey.plots
    times, sites = sample.times, model.locate(plots, plots)
    rows, unsurveyed = periods(region, times, plots), times and times.unsurveyed(region.cells)
    factors = [name for name in model.covariates if columns.quantities(plots[name]) is None]
    labels = [n for n in dict.fromkeys([region.zones, *factors]) if n in plots and n != model.time]

    def gaps(own: Array, part: Region, at: str) -> Iterator[Flag]:
        cells = part.cells[part.cell_weights > 0]
        if times is None or cells.empty:
            return
        for name in labels:
            yield from comparability.missed_labels(plots[name], own, cells[name], at)
        places = model.coordinates.points(cells, around=plots)
        yield from comparability.missed_area(sites.points, sites.by_time(), own, places, at)

    def of_part(k: int, sampling: Sampling | None) -> tuple[Flag, ...]:
        if sampling is None:
            return unsurveyed or ()
        missed = () if sampling.missed else gaps(rows[k], region.parts[k], when(region, k))
        own = (*survey.sampling_flags(region, k, sampling), *missed)
        return (
            *sample.thin_time_flags(rows[k]),
            *(replace(flag, time=time_of(region, k)) for flag in own),
            *_few_cells(model, plots, len(rows[k]), region.parts[k]),
        )

    return [of_part(k, sampling) for k, sampling in enumerate(samplings)]


def _few_cells(model: Settings, plots: pd.DataFrame, count: int, part: Region) -> Iterator[Flag]:
    """N cells that each vary as a plot does make the error of n plots √(1 + n ÷ N) times as large.

    That is flagged where it doubles, unless the cells are plots: counted with them, or unweighted.
    """
    weights, source = part.cell_weights[part.cell_weights > 0], columns.source(part.cells)
    single = (weights == 1).all() if part.plot_area is None else (weights <= part.plot_area).all()
    if part.counted is not None or single or 3 * weights.sum() ** 2 >= count * (weights @ weights):
        return
    if part.plot_area is None:
        yield Flag(
            "few_cells",
            f"{source} has only {len(weights):,} cells, and each varies as a single plot does. If "
            "a cell holds many plots' worth of ground, the errors are far too large: give a plot's "
            "area, in the unit of 'weight', as 'plot_area', and cells as close together as the "
            "plots are. If the rows are strata with their areas, use 'estimator: design'.",
        )
    elif model.kernel is not None:
        own = model.coordinates.points(plots)
        places = np.unique(model.coordinates.points(part.cells, around=plots), axis=0)
        if len(places) < 2 or spacing(places) > spacing(own):
            yield Flag(
                "few_cells",
                f"{source} has only {len(weights):,} cells, further apart than the plots, and each "
                "takes the spatial field at one point. So the errors may be far too large. Use "
                "smaller cells, 'dependence: none', or for strata 'estimator: design'.",
            )
