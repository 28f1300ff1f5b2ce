"""What the two kinds of inference have in common."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from krigeflow.causal.likelihood import Likelihood
from krigeflow.causal.parameter import Parameter
from krigeflow.gaussian.regression import Regression
from krigeflow.problems import Flag
from krigeflow.support.arrays import Array


class Estimates(ABC):
    """The outcome of inference on a likelihood. ``centre`` is a working vector to stand for it."""

    inference: ClassVar[str]
    likelihood: Likelihood
    centre: Array

    @cached_property
    def found(self) -> Regression:
        """The measurements under the ``centre``."""
        return self.likelihood.at(self.centre, restricted=self.inference == "mcmc")

    @cached_property
    def means(self) -> dict[Parameter, tuple[float, float]]:
        """The :func:`coefficients` under the ``centre``."""
        return coefficients(self.found)

    @abstractmethod
    def table(self, level: float) -> pd.DataFrame:
        """A row for each of :func:`reported`."""

    @abstractmethod
    def criteria(self) -> dict[str, float]:
        """The numbers by which models are compared."""

    @abstractmethod
    def flags(self) -> list[Flag]:
        """Reasons to doubt the estimates."""

    @abstractmethod
    def mixture(self, count: int) -> Array:
        """Working vectors for the error of predictions: of a posterior, at most ``count``."""

    @abstractmethod
    def plausible(self, count: int, rng: np.random.Generator) -> Array:
        """At most ``count`` working vectors that show the parameters' uncertainty."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The estimates as JSON values."""


def coefficients(
    found: Regression, shift: Array | None = None
) -> dict[Parameter, tuple[float, float]]:
    """The estimate and the standard error of each coefficient of the means."""
    return {
        Parameter(name=f"mean:{term}", variable=each.name): row
        for q, each in enumerate(found.data.model.responses)
        for term, row in found.coefficients(q, shift).items()
    }


def reported(estimates: Estimates, values: Array, betas: Array) -> tuple[list[Parameter], Array]:
    """The parameters that a table shows, and their columns, from rows of ``space.values``.

    The talk's κ is added as ``inverse_range``.
    """
    parameters, columns = [], []
    for parameter, column in zip(estimates.likelihood.space.all, values.T, strict=True):
        parameters.append(parameter)
        columns.append(column)
        if parameter.name == "range" and parameter.edge is None:
            parameters.append(replace(parameter, name="inverse_range"))
            columns.append(1 / column)
    return [*parameters, *estimates.means], np.column_stack([*columns, betas])


def labelled(parameters: list[Parameter], **columns: Array) -> pd.DataFrame:
    """A table of parameters, with what each belongs to."""
    return pd.DataFrame(
        {
            "parameter": [p.name for p in parameters],
            "variable": [p.variable for p in parameters],
            "other": [p.other for p in parameters],
            **columns,
        }
    )
