"""The cells from which a study's next survey is drawn, and what it demands of the sample."""

from dataclasses import replace
from typing import Any

import pandas as pd

from krigeflow import io
from krigeflow.config.totals import TotalsStudy
from krigeflow.support import columns
from krigeflow.survey.zones import Region
from krigeflow.totals.planning import frame_of


def units(study: TotalsStudy, region: Region, cells: io.Dataset) -> io.Dataset:
    """The whole region: the cells, and with ``count_plots`` the plots too."""
    assert study.cells is not None
    assert study.plan is not None
    table = cells.table
    if study.count_plots:
        counted = region.counted_plots
        # A measured response is last year's, and has no place in the list for the field.
        shared = table.columns.intersection(counted.columns)
        table = pd.concat([table, counted[shared]], ignore_index=True)
        table = table.drop(columns=table.columns.intersection(study.response))
        table.attrs = cells.table.attrs
    named = [name for name in (study.plan.skip, study.plan.permanent) if isinstance(name, str)]
    return replace(cells, table=columns.respelt(table, named))


def demands(study: TotalsStudy) -> dict[str, Any]:
    """The keywords of a ``Planner``."""
    assert study.cells is not None
    assert study.plan is not None
    own = study.plan.model_dump(exclude={"plots", "cv"})
    return own | {"weight": study.cells.weight, "zones": study.cells.zone_column}


def check(study: TotalsStudy, plots: io.Dataset, region: Region, cells: io.Dataset) -> None:
    """Refuse a plan that cannot be drawn, before anything is fitted."""
    assert study.plan is not None
    table, model = units(study, region, cells).table, study.model(plots.coordinates)
    _, frame = frame_of(model, plots.table, table, **demands(study))
    for size in study.plan.plots:
        frame.require(size)
