"""Priors that a user can put on a parameter, on the parameter's own scale."""

import math
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from krigeflow.problems import InputError


@dataclass(frozen=True, kw_only=True)
class Prior(ABC):
    """A density, known up to a constant."""

    name: ClassVar[str]

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not (math.isfinite(value) and value > {"mean": -math.inf, "shape": -1}.get(name, 0)):
                raise InputError(f"The {self.name} prior's '{name}' cannot be {value}.")

    @abstractmethod
    def log_density(self, value: float) -> float:
        """The logarithm of the density."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> float:
        """One value."""

    def to_dict(self) -> dict[str, Any]:
        """The arguments that make :func:`make_prior` return this prior."""
        return {"distribution": self.name, **asdict(self)}


@dataclass(frozen=True, kw_only=True)
class Normal(Prior):
    """The normal distribution, cut off where the parameter cannot go."""

    name = "normal"
    mean: float = 0.0
    sd: float

    def log_density(self, value: float) -> float:
        return -0.5 * ((value - self.mean) / self.sd) ** 2

    def draw(self, rng: np.random.Generator) -> float:
        return rng.normal(self.mean, self.sd)


@dataclass(frozen=True, kw_only=True)
class LogNormal(Prior):
    """The logarithm is normal, with mean log(``median``) and standard deviation ``sd``."""

    name = "lognormal"
    median: float
    sd: float

    def log_density(self, value: float) -> float:
        return -0.5 * (math.log(value / self.median) / self.sd) ** 2 - math.log(value)

    def draw(self, rng: np.random.Generator) -> float:
        return self.median * rng.lognormal(0, self.sd)


@dataclass(frozen=True, kw_only=True)
class InverseGamma(Prior):
    """The reciprocal, such as a precision, is gamma with this ``shape`` and ``rate``.

    A shape in (−1, 0] makes the prior improper, though not the posterior of a variance.
    """

    name = "inverse_gamma"
    shape: float
    rate: float

    def log_density(self, value: float) -> float:
        return -(self.shape + 1) * math.log(value) - self.rate / value

    def draw(self, rng: np.random.Generator) -> float:
        if self.shape <= 0:
            raise InputError("An inverse_gamma prior on an interaction needs a positive 'shape'.")
        return self.rate / rng.gamma(self.shape)


def make_prior(distribution: str, **parameters: float) -> Prior:
    """The prior of this name."""
    kinds: dict[str, type[Prior]] = {kind.name: kind for kind in (Normal, LogNormal, InverseGamma)}
    return kinds[distribution](**parameters)
