"""The doubts that the places of the plots raise about one time's total, and no other's."""

from collections.abc import Iterator

import pandas as pd

from krigeflow.problems import Flag
from krigeflow.support import columns
from krigeflow.support.arrays import Array
from krigeflow.survey import comparability
from krigeflow.survey.design import Sampling, samplings
from krigeflow.survey.periods import periods, when
from krigeflow.survey.zones import Region
from krigeflow.totals.fitting.settings import Settings
from krigeflow.totals.margins.sample import Sample


def flags_by_time(
    model: Settings, sample: Sample, plots: pd.DataFrame, region: Region
) -> list[tuple[Flag, ...]]:
    """For each part of the region. They need no fit."""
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
        missed = (
            () if sampling.misses_a_stratum else gaps(rows[k], region.parts[k], when(region, k))
        )
        return (*sample.thin_time_flags(rows[k]), *sampling.flags, *missed)

    found = samplings(model.design or {}, plots, region, rows)
    return [of_part(k, sampling) for k, sampling in enumerate(found)]
