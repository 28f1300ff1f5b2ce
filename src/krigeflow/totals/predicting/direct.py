"""The design's own estimate of one time's totals, and the doubts that the plots alone raise."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from krigeflow.problems import Flag
from krigeflow.support import columns, prose
from krigeflow.support.arrays import Array
from krigeflow.survey import estimators
from krigeflow.survey.design import Sampling
from krigeflow.survey.domains import Domains, DomainTotals, Linearised, Points, zones_of_plots
from krigeflow.survey.periods import when
from krigeflow.survey.scores import Interval
from krigeflow.survey.table import as_design_columns
from krigeflow.survey.zones import Region
from krigeflow.totals.margins import Terms
from krigeflow.totals.margins.sample import Sample

FAR_FROM_DESIGN = "far_from_design"
_ENDS = ["estimate", "lower", "upper", "se"]


@dataclass(frozen=True)
class DirectEstimate:
    """For one ``part`` of the region, from these ``rows`` of the plots."""

    sample: Sample
    cells: Terms
    plots: pd.DataFrame
    rows: Array
    region: Region
    part: int
    sampling: Sampling | None
    level: float
    points: Points

    @cached_property
    def total(self) -> Interval | None:
        """There is none without two plots, and one in each stratum."""
        total = Interval(*(self.columns[f"design_{end}"][0] for end in _ENDS))
        return total if np.isfinite(total.upper) else None

    @cached_property
    def columns(self) -> pd.DataFrame:
        """For this part's rows of the table of totals."""
        part, sampling = self.region.parts[self.part], self.sampling
        table = pd.DataFrame(np.nan, range(len(part.names)), _ENDS).assign(
            plots=0, positive_plots=0
        )
        if sampling is not None:
            zones = zones_of_plots(part, self.plots.iloc[self.rows], sampling, self.points)
            y, effort = self.sample.y[self.rows], self.sample.terms.effort[self.rows]
            totals = DomainTotals(Domains(part, sampling, zones), y, effort)
            ends = Linearised.of(totals).interval(self.level, totals.known)
            table = table.assign(**ends, plots=totals.plots, positive_plots=totals.positive_plots)
        return as_design_columns(table).join(table.drop(columns=_ENDS)).assign(area=part.sizes)

    def flags(self, ours: Interval) -> Iterator[Flag]:
        """The reasons that the amounts give to doubt our total."""
        if self.sampling is None:
            return
        at = when(self.region, self.part)
        parts = self.sampling.unmeasured * self._densities
        if len(parts) > 1 and parts.max() > parts.sum() / 2:
            yield Flag(
                "dominant_plot",
                f"One plot (row {self.plots.index[self.rows[parts.argmax()]]} of "
                f"{columns.source(self.plots)}) holds {parts.max() / parts.sum():.0%} of the "
                f"plots' own total{at}. Check its amount. If it is right, the total hangs on rare "
                "large amounts, and no interval can be relied on.",
            )
        if (
            self.total
            and parts.any()
            and not (ours.overlaps(self.total) or ours.overlaps(self._regression()))
        ):
            direct = prose.interval(self.total.estimate, self.total.lower, self.total.upper)
            yield Flag(
                FAR_FROM_DESIGN,
                f"The plots alone give {direct}{at}, far from the model's total. If they were "
                "chosen in strata or with weights, check 'design'. If they are no fair sample, "
                "the total rests on the model's correction for that.",
            )

    @property
    def _densities(self) -> Array:
        return (self.sample.y / self.sample.terms.effort)[self.rows]

    def _regression(self) -> Interval:
        """The regression estimator on the strata and the terms of both formulas."""
        sampling, rows = self.sampling, self.region.rows[self.part]
        assert sampling is not None
        own, cells = self.sample.terms.take(self.rows), self.cells.take(rows)
        strata, weights = np.eye(sampling.strata.max() + 1), self.region.cell_weights[rows]
        terms = np.hstack([strata[sampling.strata], own.zero, own.positive])
        sizes = np.bincount(sampling.cell_strata + 1, weights, len(strata) + 1)[1:]
        totals = np.concatenate([sizes, weights @ cells.zero, weights @ cells.positive])
        totals += sampling.own @ terms
        return estimators.regression_total(
            sampling, self._densities, terms, totals, level=self.level
        )
