"""What the three kinds of study share: a source of surveys, a method, and one on the other."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from krigeflow.field.kernels import Kernel
from krigeflow.geometry import Coordinates
from krigeflow.problems import Flag, InputError, flag_codes
from krigeflow.simulation.functions import ANSWER, UserFunction

Row = dict[str, Any]
Streams = Callable[[str], np.random.Generator]
"""The random streams of one replicate, by their purpose."""

_ATTEMPTS = 5


@dataclass(frozen=True)
class Method:
    """A ``built_in`` method with ``changes`` to the fields of its model, or a user's ``function``.

    ``options`` are the settings that are no part of the model, such as the number of draws.
    """

    name: str
    built_in: str = "default"
    changes: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    function: UserFunction | None = None


class Source(ABC):
    """A source of surveys, each of which has ``plots`` and ``cells``."""

    of: ClassVar[str]
    coordinates: Coordinates

    @abstractmethod
    def survey(self, rng: np.random.Generator) -> Any:
        """A new replicate."""

    @abstractmethod
    def check(self, methods: Sequence[Method] = ()) -> None:
        """Raise at once if no replicate could succeed by one of these built-in methods."""

    @property
    def estimands(self) -> list[str]:
        """What is scored apart, where a survey has several things to estimate."""
        return [""]

    def usable_stream(self) -> np.random.Generator:
        """A stream that gives a survey. A user's generator may fail at times, but not always."""
        for seed in range(_ATTEMPTS):
            try:
                self.survey(np.random.default_rng(seed))
            except InputError as error:
                failure = error
            else:
                return np.random.default_rng(seed)
        raise failure

    def sizes(self) -> Row:
        """The ``plots`` and the ``cells`` of a survey."""
        survey = self.survey(self.usable_stream())
        return {"plots": len(survey.plots), "cells": len(survey.cells)}


@dataclass(frozen=True)
class Trial(ABC):
    """One method on one survey. Its results are rows, of which each has a ``quantity``."""

    scenario: Any
    survey: Any
    method: Method
    level: float
    rng: Streams

    quantity: ClassVar[str]
    """That of the rows which say how well the method met its aim."""
    columns: ClassVar[tuple[str, ...]]
    """The numbers that those rows have, beside a truth and an answer."""

    @abstractmethod
    def run(self) -> Any:
        """The method's outcome. This alone is timed."""

    @abstractmethod
    def score(self, outcome: Any) -> list[Row]:
        """The outcome beside the truth."""

    def unanswered(self) -> list[Row]:
        """The rows of a method that gave nothing."""
        return [{"estimand": estimand} for estimand in self.scenario.estimands]

    def ask(self, function: UserFunction) -> Any:
        """What a user's function returns for this survey."""
        plots, cells = self.survey.plots, self.survey.cells
        return function(plots, cells, level=self.level, rng=self.rng("function"))


def doubts(flags: Sequence[Flag]) -> Row:
    """The ``flags`` of a fit, and its ``failure`` if it did not converge."""
    failed = any(flag.code == "not_converged" for flag in flags)
    return {"flags": flag_codes(flags), "failure": "The fit did not converge." * failed}


def recovered(estimates: pd.DataFrame, truth: Mapping[str, float]) -> list[Row]:
    """A row for each estimated ``parameter`` that has a true value."""
    return [
        {"quantity": name, "truth": truth[name]} | {key: row[key] for key in ANSWER}
        for row in estimates.to_dict("records")
        if (name := row["parameter"]) in truth
    ]


def comparable(fitted: Kernel | None, true: Kernel) -> dict[str, float]:
    """The true range and shape, where the fitted kernel means the same by those names."""
    if fitted is None or fitted.name != true.name or not fitted.isotropic:
        return {}
    if any(getattr(fitted, name) not in (None, getattr(true, name)) for name in true.limits):
        return {}
    return {name: true.value(name) for name in fitted.free}
