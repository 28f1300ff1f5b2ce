"""Surveys of Gaussian fields, and the scores of predictions at the sites that they leave out."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd

from krigeflow.geometry import Coordinates
from krigeflow.problems import Flag, InputError
from krigeflow.simulation import functions
from krigeflow.simulation.sampling import Scheme, split
from krigeflow.simulation.trials import Row, Source, Trial, doubts, recovered
from krigeflow.survey.scores import interval_score

WITHOUT_NOISE = "true_{}"
_USUAL_SHARE = 0.8


@dataclass(frozen=True)
class FieldSurvey:
    """One replicate. ``truth`` has each response at the cells: its field, or if ``noisy`` a
    measurement. Where every site is a plot, the plots' own places are the cells."""

    plots: pd.DataFrame
    cells: pd.DataFrame
    truth: pd.DataFrame
    noisy: bool


@dataclass(frozen=True, kw_only=True)
class FieldScenario(Source):
    """``populate`` gives every site's ``responses``, and if it can their fields as true_<name>."""

    populate: Callable[[np.random.Generator], pd.DataFrame]
    responses: Sequence[str]
    coordinates: Coordinates
    plots: int | None
    scheme: Scheme

    @property
    def estimands(self) -> list[str]:
        return list(self.responses) if self.responses[1:] else [""]

    def survey(self, rng: np.random.Generator) -> FieldSurvey:
        units, names = self.populate(rng), list(self.responses)
        fields = [WITHOUT_NOISE.format(name) for name in names]
        noisy, plots = not set(fields) <= set(units), self.plots or round(_USUAL_SHARE * len(units))
        if plots > len(units) - noisy:
            raise InputError(
                f"'plots' is {plots:,}, but the population has only {len(units):,} sites"
                + (", and none would be left to predict." if noisy else ".")
            )
        measured, hidden = split(units, self.coordinates.points(units), self.scheme, plots, rng)
        hidden = hidden if len(hidden) else measured
        return FieldSurvey(
            measured.drop(columns=fields, errors="ignore"),
            hidden.drop(columns=[*names, *fields], errors="ignore"),
            hidden[names if noisy else fields].set_axis(names, axis=1),
            noisy,
        )


@dataclass(frozen=True)
class FieldOutcome:
    """For each response, its ``predictions`` as rows of ``ANSWER``.

    ``truth`` has the true values of those ``parameters`` that estimate them, and ``criteria`` any
    AIC or DIC.
    """

    predictions: Sequence[pd.DataFrame]
    parameters: pd.DataFrame
    truth: Mapping[str, float]
    flags: tuple[Flag, ...] = ()
    criteria: Mapping[str, float] = field(default_factory=dict)


class FieldTrial(Trial):
    """A method that predicts fields, and may estimate their parameters."""

    survey: FieldSurvey
    quantity = "prediction"
    columns: ClassVar[tuple[str, ...]] = (
        "error",
        "squared_error",
        "covered",
        "width",
        "interval_score",
    )

    @abstractmethod
    def built_in(self) -> FieldOutcome:
        """The outcome of a built-in method."""

    def run(self) -> FieldOutcome:
        if (function := self.method.function) is None:
            return self.built_in()
        returned, source, count = self.ask(function), str(function), len(self.survey.cells)
        given = functions.entries(returned, source)
        return FieldOutcome(
            [
                functions.answers(given.get(name), count, f"{source}, for '{name}',")
                if name
                else functions.answers(returned, count, source)
                for name in self.scenario.estimands
            ],
            functions.parameters(returned, source),
            self.scenario.parameters,
            criteria={
                name: functions.numbers(given[name], 1, source, name)[0]
                for name in ("aic", "dic")
                if name in given
            },
        )

    def score(self, outcome: FieldOutcome) -> list[Row]:
        truths = self.survey.truth.to_numpy(dtype=float).T
        rows = []
        for row, table, truth in zip(self.unanswered(), outcome.predictions, truths, strict=True):
            estimate, se, lower, upper = table[functions.ANSWER].to_numpy().T
            covered = np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper))
            means = {
                "error": np.mean(estimate - truth),
                "squared_error": np.mean((estimate - truth) ** 2),
                "se": np.sqrt(np.mean(se**2)),
                "covered": covered.mean(),
                "width": np.mean(upper - lower),
                "interval_score": interval_score(lower, upper, truth, self.level).mean(),
            }
            rows.append(row | means | doubts(outcome.flags))
        criteria = [{"quantity": k, "estimate": value} for k, value in outcome.criteria.items()]
        return [*rows, *recovered(outcome.parameters, outcome.truth), *criteria]
