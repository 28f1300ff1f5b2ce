"""The doubts that the plots' own amounts raise about a model's total."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from krigeflow.problems import Flag
from krigeflow.support import columns, prose
from krigeflow.support.arrays import Array
from krigeflow.survey.design import Sampling
from krigeflow.survey.periods import time_of, when
from krigeflow.survey.regression import regression_total
from krigeflow.survey.scores import Interval
from krigeflow.survey.table import ENDS
from krigeflow.survey.zones import Region
from krigeflow.totals.margins import Terms
from krigeflow.totals.margins.sample import Sample

FAR_FROM_DESIGN = "far_from_design"


@dataclass(frozen=True)
class SecondOpinion:
    """``cells`` are the region's terms, and ``design`` has the design's columns for its rows."""

    sample: Sample
    cells: Terms
    plots: pd.DataFrame
    region: Region
    design: pd.DataFrame

    def flags(
        self, ours: Interval, part: int, rows: Array, sampling: Sampling | None, level: float
    ) -> Iterator[Flag]:
        """For one ``part`` of the region, which these ``rows`` of the plots stand for."""
        if sampling is None:
            return
        region, y = self.region, (self.sample.y / self.sample.terms.effort)[rows]
        at, time, shares = when(region, part), time_of(region, part), sampling.unmeasured * y
        if len(shares) > 1 and shares.max() > shares.sum() / 2:
            message = (
                f"One plot (row {self.plots.index[rows[shares.argmax()]]} of "
                f"{columns.source(self.plots)}) holds {shares.max() / shares.sum():.0%} of the "
                f"plots' own total{at}. Check its amount. If it is right, the total hangs on rare "
                "large amounts, and no interval can be relied on."
            )
            yield Flag("dominant_plot", message, time=time)
        direct = Interval(*(self.design[f"design_{end}"][region.wholes[part]] for end in ENDS))
        if not (np.isfinite(direct.upper) and shares.any()) or ours.overlaps(direct):
            return
        own, cells = self.sample.terms.take(rows), self.cells.take(region.rows[part])
        terms = (np.hstack([each.zero, each.positive]) for each in (own, cells))
        weights = region.cell_weights[region.rows[part]]
        if not ours.overlaps(
            regression_total(sampling, y, next(terms), next(terms), weights, level=level)
        ):
            message = (
                "The plots alone give "
                f"{prose.interval(direct.estimate, direct.lower, direct.upper)}{at}, far from the "
                "model's total. If they were chosen in strata or with weights, check 'design'. If "
                "they are no fair sample, the total rests on the model's correction for that."
            )
            yield Flag(FAR_FROM_DESIGN, message, time=time)
