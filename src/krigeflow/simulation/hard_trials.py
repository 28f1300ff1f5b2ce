"""Trials on the hard surveys, each of which has its own model and several true totals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krigeflow.geometry import Coordinates
from krigeflow.problems import InputError, suggest
from krigeflow.simulation.hard_surveys import HARD_SURVEYS, HardSurvey
from krigeflow.simulation.methods import Outcome, TotalsTrial, answered
from krigeflow.simulation.scenarios import require_fitting
from krigeflow.simulation.trials import Method, Row, Source
from krigeflow.survey.zones import WHOLE_REGION, Region
from krigeflow.totals.checks.rivals import Answer, Rivals
from krigeflow.totals.copula import CopulaFit, CopulaModel


@dataclass(frozen=True)
class HardScenario(Source):
    """Replicates of the hard survey of this ``name``."""

    name: str

    of = "hard"
    coordinates = Coordinates()

    def survey(self, rng: np.random.Generator) -> HardSurvey:
        if self.name not in HARD_SURVEYS:
            hint = suggest(self.name, HARD_SURVEYS)
            raise InputError(f"There is no survey '{self.name}'. {hint}")
        return HARD_SURVEYS[self.name](rng)

    def check(self, methods: Sequence[Method] = ()) -> None:
        survey = self.survey(self.usable_stream())
        require_fitting(survey.model, methods, survey.plots)

    def sizes(self) -> Row:
        survey = self.survey(self.usable_stream())
        return super().sizes() | {"zero_share": (survey.plots[survey.model.response] == 0).mean()}


def _estimands(totals: pd.DataFrame) -> pd.Index:
    """Each row's zone, or its time, or both."""
    zones = totals["zone"].astype(str)
    if "time" not in totals:
        return pd.Index(zones)
    return pd.Index((totals["time"].astype(str) + " " + zones).str.removesuffix(f" {WHOLE_REGION}"))


class HardTrial(TotalsTrial):
    """A method for all the totals of one hard survey."""

    survey: HardSurvey  # type: ignore[assignment]

    @property
    def model(self) -> CopulaModel:
        return replace(self.survey.model, **self.method.changes)

    def region(self, fit: CopulaFit) -> Region:
        return fit.region(self.survey.cells, **self.survey.options)

    def rival(self, estimator: Callable[[Rivals], Answer]) -> Outcome:
        """Each total from the plots of its own zone and time."""
        model, options, answers = self.model, self.survey.options, []
        for total in self.survey.truth.to_dict("records"):
            where = {model.time: total.get("time")}
            where |= {} if total["zone"] == WHOLE_REGION else {options["zones"]: total["zone"]}
            plots, cells = (_rows(table, where) for table in (self.survey.plots, self.survey.cells))
            counted = (
                (plots, plots[model.response].to_numpy()) if options.get("count_plots") else None
            )
            region = Region(cells, weight=options.get("weight", 1.0), counted=counted)
            answers.append(estimator(Rivals(model, plots, region, self.level)))
        totals = self.survey.truth.join(pd.DataFrame(vars(answer.total) for answer in answers))
        return Outcome(totals, tuple(flag for answer in answers for flag in answer.flags))

    def unanswered(self) -> list[Row]:
        truths = zip(_estimands(self.survey.truth), self.survey.truth["total"], strict=True)
        return [{"estimand": estimand, "truth": total} for estimand, total in truths]

    def score(self, outcome: Outcome) -> list[Row]:
        totals = outcome.totals.set_axis(_estimands(outcome.totals))
        return [row | answered(totals.loc[row["estimand"]], outcome) for row in self.unanswered()]


def _rows(table: pd.DataFrame, where: dict[str | None, object]) -> pd.DataFrame:
    """Those with these values, in the columns that the table has. Cells stand for every time."""
    for column in table.columns.intersection(list(where)):
        table = table[table[column] == where[column]]
    return table
