"""The methods that are compared. Each estimates the total of one survey, plots and cells alike."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from krigeflow.copula import CopulaFit
from krigeflow.copula.bootstrap import Group
from krigeflow.kriging import KrigingModel
from krigeflow.problems import Flag
from krigeflow.scores import Interval, sample_mean_total
from krigeflow.simulation.scenarios import Scenario, Survey
from krigeflow.solvers import Covariance


@dataclass(frozen=True)
class Outcome:
    """One method's answer. ``mfn`` is the median Frobenius norm of Σ − Σ̂ over the bootstrap."""

    total: Interval
    flags: tuple[Flag, ...] = ()
    margin: str = ""
    parameters: pd.DataFrame = field(default_factory=pd.DataFrame)
    mfn: float = np.nan


@dataclass(frozen=True)
class Trial:
    """One survey and the methods on it. ``rng`` gives the stream of that name."""

    scenario: Scenario
    survey: Survey
    draws: int
    level: float
    rng: Callable[[str], np.random.Generator]

    def default(self) -> Outcome:
        """The scenario's own model: by default the best margin, censored zeros, a joint fit."""
        return self._bootstrap(self.scenario.model.fit(self.survey.plots), "default")

    def jittered(self) -> Outcome:
        """The talk's bootstrap: a lognormal margin and jittered zeros."""
        return self._bootstrap(self._jittered_fit, "jittered")

    def naive(self) -> Outcome:
        """The back-transform of the kriged scores, from the talk's fit. It has no interval."""
        fit = self._jittered_fit
        total = self._measured + fit.naive_amounts(self.survey.cells).sum()
        return Outcome(
            Interval(total, np.nan, np.nan), fit.flags, mfn=self._median_norm([fit.covariance])
        )

    def independent(self) -> Outcome:
        """The default's margins, without dependence."""
        model = replace(self.scenario.model, kernel=None)
        return self._bootstrap(model.fit(self.survey.plots), "independent")

    def block_kriging(self) -> Outcome:
        """Gaussian block kriging of the raw amounts, with both formulas' terms as its trend."""
        model, plots = self.scenario.model, self.survey.plots
        assert model.kernel is not None
        fit = KrigingModel(
            response=model.response,
            coordinates=model.coordinates,
            trend=f"{model.zero} + {model.positive}",
            kernel=model.kernel,
            method="reml",
        ).fit(plots)
        total = fit.predict_blocks(self.survey.cells, observed=plots, level=self.level).iloc[0]
        return Outcome(Interval(total["estimate"], total["lower"], total["upper"]), fit.flags)

    def sample_mean(self) -> Outcome:
        """The mean of the plots, times the number of units."""
        values = self.survey.plots[self.scenario.model.response].to_numpy()
        units = len(values) + len(self.survey.cells)
        share = len(values) / units
        return Outcome(sample_mean_total(values, units, level=self.level, sampled_share=share))

    @property
    def _measured(self) -> float:
        return float(self.survey.plots[self.scenario.model.response].sum())

    @cached_property
    def _jittered_fit(self) -> CopulaFit:
        model = replace(
            self.scenario.model, margin="lognormal", likelihood="jittered", method="joint"
        )
        return model.fit(self.survey.plots, rng=self.rng("jitter"))

    def _bootstrap(self, fit: CopulaFit, name: str) -> Outcome:
        def covariance(group: Group) -> Covariance | None:
            return None if fit.likelihood is None else fit.likelihood.covariance(group.dependence)

        totals, covariances = [], []
        for group in fit.bootstrap(self.survey.cells, self.rng(name)).groups(self.draws):
            totals.append(group.amounts.sum(axis=0))
            covariances.append(covariance(group))
        return Outcome(
            Interval.of_draws(self._measured + np.concatenate(totals), self.level),
            fit.flags,
            fit.margins.margins.family.name,
            fit.parameters(level=self.level),
            self._median_norm(covariances),
        )

    def _median_norm(self, estimates: list[Covariance | None]) -> float:
        """The median Frobenius norm of Σ − Σ̂ at the plots, where the true Σ is known."""
        if (truth := self.scenario.covariance) is None:
            return np.nan
        points = self.scenario.model.coordinates.points(self.survey.plots)
        true = truth.variance * truth.kernel.matrix(points)

        def norm(estimate: Covariance | None) -> float:
            error = true - (estimate.variance * estimate.kernel.matrix(points) if estimate else 0)
            np.fill_diagonal(error, 0.0)
            return float(np.linalg.norm(error))

        norms = {estimate: norm(estimate) for estimate in set(estimates)}
        return float(np.median([norms[estimate] for estimate in estimates]))


METHODS: dict[str, Callable[[Trial], Outcome]] = {
    "naive": Trial.naive,
    "jittered": Trial.jittered,
    "default": Trial.default,
    "independent": Trial.independent,
    "block_kriging": Trial.block_kriging,
    "sample_mean": Trial.sample_mean,
}
