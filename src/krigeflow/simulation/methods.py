"""The methods that are compared. Each estimates the total of one survey, plots and cells alike."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from krigeflow.field.solvers import Covariance
from krigeflow.simulation.sampling import ZONE
from krigeflow.simulation.scenarios import Scenario, Survey
from krigeflow.survey.scores import Interval
from krigeflow.survey.zones import Region
from krigeflow.totals.checks.rivals import Answer, Rivals
from krigeflow.totals.copula import CopulaFit


@dataclass(frozen=True)
class Outcome:
    """One method's answer. ``mfn`` is the median Frobenius norm of Σ − Σ̂ over the bootstrap."""

    answer: Answer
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
        """The scenario's own model: by default the calibrated estimator."""
        return self._bootstrap(self.scenario.model.fit(self.survey.plots), "default")

    def plain(self) -> Outcome:
        """The same model, neither shrunk nor calibrated, and with its margin chosen by AIC."""
        model = replace(self.scenario.model, estimator="plain")
        return self._bootstrap(model.fit(self.survey.plots), "default")

    def jittered(self) -> Outcome:
        """The talk's bootstrap: a lognormal margin and jittered zeros."""
        return self._bootstrap(self._jittered_fit, "jittered")

    def naive(self) -> Outcome:
        """The back-transform of the kriged scores, from the talk's fit. It has no interval."""
        fit = self._jittered_fit
        totals = self._region.add_up(fit.naive_amounts(self.survey.cells)[:, None])[:, 0]
        total, *zones = (Interval(each, np.nan, np.nan) for each in totals)
        answer = Answer(total, tuple(zones), fit.flags)
        return Outcome(answer, mfn=self._median_norm([fit.covariance]))

    def independent(self) -> Outcome:
        """The default's margins, without dependence."""
        model = replace(self.scenario.model, kernel=None)
        return self._bootstrap(model.fit(self.survey.plots), "independent")

    @cached_property
    def rivals(self) -> Rivals:
        """The estimators without a copula."""
        return Rivals(self.scenario.model, self.survey.plots, self._region, self.level)

    @cached_property
    def _region(self) -> Region:
        plots = self.survey.plots
        counted = plots, plots[self.scenario.model.response].to_numpy(dtype=float)
        return Region(self.survey.cells, zones=ZONE, counted=counted)

    @cached_property
    def _jittered_fit(self) -> CopulaFit:
        model = replace(
            self.scenario.model,
            margin="lognormal",
            likelihood="jittered",
            method="joint",
            estimator="plain",
        )
        return model.fit(self.survey.plots, rng=self.rng("jitter"))

    def _bootstrap(self, fit: CopulaFit, name: str) -> Outcome:
        prediction, likelihood = fit.prediction(self._region), fit.likelihood
        groups = list(prediction.groups(self.draws, self.rng(name)))
        tally = prediction.tally(groups, draws=self.draws, level=self.level)
        flags = fit.flags_in(self._region)
        totals = prediction.totals([tally], level=self.level, flags=flags)
        ends = totals.zones[["estimate", "lower", "upper"]].to_numpy().tolist()
        total, *zones = (Interval(*row) for row in ends)
        return Outcome(
            Answer(total, tuple(zones), totals.flags),
            fit.margins.margins.family.name,
            fit.parameters(level=self.level),
            self._median_norm(
                [likelihood.covariance(g.dependence) if likelihood else None for g in groups]
            ),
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
    "block_kriging": lambda trial: Outcome(trial.rivals.block_kriging()),
    "sample_mean": lambda trial: Outcome(trial.rivals.sample_mean()),
    "stratified": lambda trial: Outcome(trial.rivals.stratified()),
    "regression": lambda trial: Outcome(trial.rivals.regression()),
    "plain": Trial.plain,
}
