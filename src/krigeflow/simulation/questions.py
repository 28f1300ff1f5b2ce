"""A paper's own estimands and measures, beside those that every study of its kind has."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from krigeflow.problems import InputError
from krigeflow.simulation import functions
from krigeflow.simulation.functions import Population, UserFunction


@dataclass(frozen=True)
class Questions:
    """``estimands`` gives a population's named numbers, and the ``measures`` score an answer."""

    estimands: UserFunction | None = None
    measures: Mapping[str, UserFunction] = field(default_factory=dict)

    def truths(self, population: Population, rng: np.random.Generator) -> dict[str, float]:
        """The estimands of one population."""
        if self.estimands is None:
            return {}
        returned = self.estimands(population.units, rng=rng, parameters=dict(population.parameters))
        truths = functions.named_numbers(returned, str(self.estimands))
        if taken := truths.keys() & {*functions.KEYS, ""}:
            raise InputError(
                f"{self.estimands} calls an estimand '{min(taken)}', which is a key of a method's "
                "answer. Give it another name."
            )
        return truths

    def measure(
        self, answer: Mapping[str, Any], truth: Any, level: float, rng: np.random.Generator
    ) -> dict[str, Any]:
        """Each measure of one answer. One that returns ``None`` does not apply to it."""
        row: dict[str, Any] = {}
        for name, function in self.measures.items():
            try:
                if (value := function(dict(answer), truth, level=level, rng=rng)) is not None:
                    row[name] = functions.number(value, str(function), name)
            except InputError as error:
                row["measure_failure"] = str(error)
        return row
