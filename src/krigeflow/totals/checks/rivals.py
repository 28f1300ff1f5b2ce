"""The estimators that ours must beat, on the same plots and the same region."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from krigeflow.formulas import Design, redundant_columns
from krigeflow.kriging import KrigingFit, KrigingModel
from krigeflow.problems import Flag
from krigeflow.support.arrays import Array
from krigeflow.survey import estimators
from krigeflow.survey.design import Sampling
from krigeflow.survey.scores import Interval
from krigeflow.survey.zones import Region
from krigeflow.totals.copula import CopulaModel
from krigeflow.totals.margins.sample import amounts, efforts


@dataclass(frozen=True)
class Answer:
    """The ``total`` of the region, and those of its zones where the plots have zones too."""

    total: Interval
    zones: tuple[Interval, ...] = ()
    flags: tuple[Flag, ...] = ()


def _terms(model: CopulaModel, plots: pd.DataFrame, *others: pd.DataFrame) -> list[Array]:
    """What the two formulas add to an intercept, at the plots and then in any other table."""
    formulas = model.zero or "1", model.positive
    designs = [Design(each, plots, standardise=True) for each in formulas]
    own = np.column_stack([np.ones(len(plots)), *(each.matrix for each in designs)])
    kept = np.setdiff1d(np.arange(1, own.shape[1]), redundant_columns(own))
    elsewhere = (np.column_stack([each.at(table) for each in designs]) for table in others)
    return [own[:, kept], *(each[:, kept - 1] for each in elsewhere)]


def _names(terms: Array) -> list[str]:
    return [f"(term {k})" for k in range(terms.shape[1])]


def _with_terms(table: pd.DataFrame, terms: Array) -> pd.DataFrame:
    return table.assign(**dict(zip(_names(terms), terms.T, strict=True)))


def _densities(model: CopulaModel, plots: pd.DataFrame) -> Array:
    return amounts(plots, model.response) / efforts(plots, model.effort)


def fit_block_kriging(model: CopulaModel, plots: pd.DataFrame) -> KrigingFit:
    """A Gaussian field of the raw amounts by REML, with both formulas' terms as its trend."""
    assert model.kernel is not None
    (terms,) = _terms(model, plots)
    return KrigingModel(
        response=model.response,
        coordinates=model.coordinates,
        trend=" + ".join(["1", *(f"`{name}`" for name in _names(terms))]),
        kernel=model.kernel,
        method="reml",
    ).fit(_with_terms(plots, terms).assign(**{model.response: _densities(model, plots)}))


@dataclass(frozen=True)
class Rivals:
    """Each takes from ``model`` its response, its effort and, if it can, its terms and design.

    ``kriging`` is the result of :func:`fit_block_kriging`, if that is at hand.
    """

    model: CopulaModel
    plots: pd.DataFrame
    region: Region
    level: float
    kriging: KrigingFit | None = None

    def sample_mean(self) -> Answer:
        """The plots' mean times the region's size, whatever the design."""
        return self._mean(Sampling.of({}, self.plots, self.region))

    def stratified(self) -> Answer:
        """The mean with the design's own weights."""
        return self._mean(self._sampling)

    def regression(self) -> Answer:
        """The generalised regression estimator on the terms of both formulas, and any strata."""
        sampling, region, y = self._sampling, self.region, _densities(self.model, self.plots)
        strata = np.eye(sampling.strata.max() + 1)
        terms = np.column_stack([strata[sampling.strata], self._terms[0]])
        totals = region.weights @ np.column_stack([strata[sampling.cell_strata], self._terms[1]])
        totals[0] += sampling.own @ terms
        total = estimators.regression_total(sampling, y, terms, totals[0], level=self.level)
        if (zones := self._zones) is None:
            return Answer(total)
        np.add.at(totals, 1 + zones, sampling.own[:, None] * terms)
        slopes = estimators.regress(sampling, y, terms)
        rest = self._by_zone(sampling, y - terms @ slopes)
        return Answer(total, tuple(map(Interval.moved, rest, totals[1:] @ slopes)))

    def block_kriging(self) -> Answer:
        """Gaussian block kriging of the raw amounts."""
        model, region = self.model, self.region
        fit = self.kriging or fit_block_kriging(model, self.plots)
        cells = _with_terms(region.cells, self._terms[1])
        observed = region.counted and region.counted[0].assign(
            **{model.response: region.counted[1]}
        )
        table = fit.predict_blocks(
            cells, zones=region.zones, weight=region.weight, observed=observed, level=self.level
        )
        ends = table.loc[table["statistic"] == "total", ["estimate", "lower", "upper", "se"]]
        total, *zones = (Interval(*row) for row in ends.to_numpy().tolist())
        return Answer(total, tuple(zones), fit.flags)

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        plots, cells = _terms(self.model, self.plots, self.region.cells)
        return plots, cells

    @cached_property
    def _sampling(self) -> Sampling:
        return Sampling.of(self.model.design or {}, self.plots, self.region)

    @cached_property
    def _zones(self) -> Array | None:
        counted = self.region.counted
        if self.region.zones is None or counted is None or counted[0] is not self.plots:
            return None
        return self.region.zone_of(self.plots)

    def _by_zone(self, sampling: Sampling, values: Array) -> tuple[Interval, ...]:
        if self._zones is None:
            return ()
        sizes = self.region.sizes[1:]
        return tuple(estimators.zone_totals(sampling, values, self._zones, sizes, level=self.level))

    def _mean(self, sampling: Sampling) -> Answer:
        y, effort = amounts(self.plots, self.model.response), efforts(self.plots, self.model.effort)
        total = estimators.mean_total(sampling, y, effort, level=self.level)
        return Answer(total, self._by_zone(sampling, y / effort))
