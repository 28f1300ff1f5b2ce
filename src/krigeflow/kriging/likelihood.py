"""The likelihood of y ~ N(Xd, ρC), with d and, where it can be, ρ profiled out in closed form.

With one term and no known noise, C = K + λI. Otherwise C is the whole covariance, and ρ is 1.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from krigeflow.field.terms import Covariance
from krigeflow.gaussian.measurements import Measurements
from krigeflow.gaussian.regression import Regression
from krigeflow.kriging.held import NOISE, RATIO, Held
from krigeflow.support.arrays import Array


@dataclass(frozen=True)
class Likelihood:
    """The data and what is held. ``restricted`` gives the likelihood of the trend's contrasts."""

    data: Measurements
    held: Held
    restricted: bool

    def at(self, working: Array) -> "Profiled":
        """The fit at these values of ``held.searched``, on the working scale."""
        pairs = zip(self.held.searched, working, strict=True)
        return Profiled(self, {name: self.held.scale(name).from_working(x) for name, x in pairs})

    def covariance(self, working: Array) -> Covariance:
        """Σ itself, at the working values of ``held.searched``, and then any profiled log ρ."""
        held = self.held
        values = {
            n: held.scale(n).from_working(x) for n, x in zip(held.searched, working, strict=False)
        }
        unit = held.filled(values)
        return unit.times(held.variance_under(unit) or float(np.exp(working[-1])))

    def working(self, values: Mapping[str, float]) -> Array:
        """The searched parameters among ``values``, on the working scale."""
        return np.array([self.held.scale(n).to_working(values[n]) for n in self.held.searched])

    def holding(self, name: str, value: float) -> Self:
        """The same, with one more parameter held."""
        return replace(self, held=self.held.holding(name, value))


class Profiled(Regression):
    """The regression at some ``values`` of the searched parameters."""

    def __init__(self, likelihood: Likelihood, values: Mapping[str, float]) -> None:
        self.likelihood, held = likelihood, likelihood.held
        correlation = held.filled(values)
        variance = held.variance_under(correlation)
        restricted = likelihood.restricted
        super().__init__(likelihood.data, correlation, restricted=restricted, variance=variance)

    @cached_property
    def values(self) -> dict[str, float]:
        """Every covariance parameter, by name."""
        unit, found = self.factor.covariance, self.covariance
        of_terms = {name: value for name, value in found.parameters.items() if value is not None}
        first = {"variance": found.variance} if self.likelihood.held.relative else of_terms
        return first | {NOISE: found.nugget, RATIO: unit.nugget / unit.variance} | of_terms


class Score:
    """Derivatives in log ρ and then the searched parameters, and along the path of the search."""

    def __init__(self, regression: Profiled) -> None:
        likelihood, variance = regression.likelihood, regression.variance
        self._regression, self._held = regression, likelihood.held
        searched = self._held.searched
        self._names = [self._held.solver_name(name) for name in searched]
        self._chain = np.array(
            [regression.values[name] if self._held.is_variance(name) else 1.0 for name in searched]
        )
        parts, of_determinants = regression.derivatives(
            self._names, restricted=likelihood.restricted
        )
        self._trace = self._chain * parts.log_determinant
        in_scale = regression.quadratic / variance - regression.freedom
        in_searched = -self._chain * (of_determinants + parts.quadratic / variance)
        self._gradient = np.append(in_scale, in_searched) / 2

    @property
    def directions(self) -> Array:
        """How log ρ and the searched parameters (rows) move with each free parameter (columns)."""
        directions = np.eye(1 + len(self._names))
        if self._held.profiled:
            return directions
        if self._held.variance is None and self._held.ratio is None:
            directions[0, 1] = -1.0
        return directions[:, 1:]

    def information(self) -> Array:
        """The expected information about the free parameters."""
        full = np.empty((1 + len(self._names),) * 2)
        full[0] = full[:, 0] = np.append(len(self._regression.residuals), self._trace) / 2
        if self._names:
            of_factor = self._regression.factor.information(self._names)
            full[1:, 1:] = np.outer(self._chain, self._chain) * of_factor
        return self.directions.T @ full @ self.directions

    def search_gradient(self) -> Array:
        """The gradient of the profile likelihood in the searched parameters."""
        return (self.directions.T @ self._gradient)[-len(self._names) :]

    def search_information(self) -> Array:
        """The information about the searched parameters that is left when ρ is profiled out."""
        information = self.information()
        if not self._held.profiled:
            return information
        cross = information[0, 1:]
        return information[1:, 1:] - np.outer(cross, cross) / information[0, 0]
