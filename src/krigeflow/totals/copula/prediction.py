"""From a fit to the totals of one region, as the plain estimator does it."""

from collections.abc import Iterable, Iterator
from dataclasses import astuple, replace
from functools import reduce

import numpy as np
import pandas as pd

from krigeflow.problems import Flag, InputError
from krigeflow.support.arrays import Array
from krigeflow.survey import estimators
from krigeflow.survey.design import Sampling
from krigeflow.survey.periods import RegionOverTime, periods
from krigeflow.survey.zones import Region
from krigeflow.totals.copula import series
from krigeflow.totals.copula import tally as tallies
from krigeflow.totals.copula.bootstrap import Bootstrap, Group
from krigeflow.totals.copula.posterior import Posterior
from krigeflow.totals.copula.settings import Settings
from krigeflow.totals.copula.totals import Totals, summarise


class Prediction:
    """Everything is read off the draws, which are amounts for one unit of effort.

    A count is drawn for an ``effort``, by default the plots' mean, and then divided by it.
    """

    def __init__(
        self,
        model: Settings,
        plots: pd.DataFrame,
        posterior: Posterior,
        region: Region,
        effort: Array | None = None,
    ) -> None:
        self.model, self.plots, self.posterior, self.region = model, plots, posterior, region
        margins = posterior.first_stage.margins
        self.sample, self.family = margins.sample, margins.family
        usual = self.sample.terms.effort.mean() if effort is None else effort
        self.terms = self.sample.terms_at(region.cells, usual if self.family.discrete else 1.0)
        self.places = model.locate(region.cells, plots)
        self.periods = periods(region, self.sample.times, plots)
        self._distribution = None
        if isinstance(region, RegionOverTime):
            self._distribution = series.Distribution(region, model.coordinates)

    def groups(
        self, draws: int, rng: np.random.Generator, *, batch: int = 0, batches: int = 1
    ) -> Iterator[Group]:
        """One batch's share of the draws of the cells."""
        if min(map(len, self.periods)) == 0:
            raise InputError(
                "The plain estimator cannot admit the doubt about a time without a survey. Leave "
                "that time out, or use 'estimator: calibrated'."
            )
        at = self.posterior
        bootstrap = Bootstrap(
            at.first_stage.margins,
            at.likelihood,
            at.estimate,
            terms=self.terms,
            cells=self.places,
            ceiling=at.ceiling,
            rng=rng,
        )
        return bootstrap.groups(draws, batch=batch, batches=batches)

    def _kept(self, draws: int, level: float | None) -> int | None:
        assert level is not None
        return tallies.extremes_needed(draws, level)

    def tally(self, groups: Iterable[Group], *, draws: int, level: float | None) -> tallies.Tally:
        """All that :meth:`totals` needs of some of the ``draws``."""

        def sums(amounts: Array) -> Array:
            totals = self.region.add_up(amounts)
            if self._distribution is None:
                return totals
            return np.vstack([totals, self._distribution.sums(amounts, amounts > 0)])

        return tallies.tally(groups, sums, len(self.places), keep=self._kept(draws, level))

    def _estimates(
        self, tally: tallies.Tally, drawn: Array, level: float
    ) -> tuple[pd.DataFrame, Array | None, Array]:
        """The cells' summaries, the expected totals if they are known, and the final draws."""
        return tally.cell_summaries(level), None, drawn

    def totals(
        self, batches: Iterable[tallies.Tally], *, level: float, flags: Iterable[Flag] = ()
    ) -> Totals:
        """The result, from the tallies of all the batches in their order."""
        tally, region = reduce(tallies.Tally.__add__, batches).finite(), self.region
        drawn, others = np.hsplit(tally.totals, [len(region.names)])
        cells, expected, drawn = self._estimates(tally, drawn, level)
        cells = self.labelled(cells)
        totals = summarise(drawn, region, cells, expected=expected, level=level, flags=flags)
        if self._distribution is None:
            return totals
        mean, zero = cells[["mean", "zero_probability"]].to_numpy().T[:, :, None]
        return replace(
            totals,
            zones=totals.zones.join(self._design_estimates(level)),
            change=series.change(totals.zones, drawn, level),
            distribution=self._distribution.table(
                self._distribution.sums(mean, 1 - zero), others.T, level
            ),
        )

    def labelled(self, summaries: pd.DataFrame) -> pd.DataFrame:
        """The cells' summaries with their rows' labels, and with their times."""
        table = summaries.set_index(self.region.cells.index)
        if self.model.time is not None:
            table.insert(0, "time", self.region.cells[self.model.time].array)
        return table

    def _design_estimates(self, level: float) -> pd.DataFrame:
        """The design's own estimate of the whole region, at each time that it has one."""
        names = ["design_estimate", "design_lower", "design_upper"]
        table = pd.DataFrame(np.nan, index=self.region.wholes, columns=names)
        for whole, part, rows in zip(table.index, self.region.parts, self.periods, strict=True):
            if len(rows) < 2:
                continue
            try:
                sampling = Sampling.of(self.model.design or {}, self.plots.iloc[rows], part)
            except InputError:
                continue
            y, effort = self.sample.y[rows], self.sample.terms.effort[rows]
            table.loc[whole] = astuple(estimators.mean_total(sampling, y, effort, level=level))
        return table
