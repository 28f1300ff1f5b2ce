"""Distributions for the positive amounts, each with a finite mean.

A family has a ``location`` for each row (the linear predictor) and a ``shape`` vector common to
all rows, whose first element is the logarithm of the spread. Probabilities pass as the
logarithm of the survival function, which keeps its digits in both tails.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy
from scipy import special

from krigeflow.arrays import Array
from krigeflow.optimise import Box

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
_TINY = 1e-300


@dataclass(frozen=True)
class Family(ABC):
    """``typical`` is the geometric mean of the positive amounts, for a family that needs a unit."""

    name: ClassVar[str]
    shape_names: ClassVar[tuple[str, ...]]
    box: ClassVar[Box] = Box(np.array([-12.0]), np.array([3.0]), np.array([1.0]))
    typical: float = 1.0

    @abstractmethod
    def log_density(self, y: Array, location: Array, shape: Array) -> Array:
        """log f(y)."""

    @abstractmethod
    def log_survival(self, y: Array, location: Array, shape: Array) -> Array:
        """log(1 − F(y))."""

    @abstractmethod
    def amount(self, log_survival: Array, location: Array, shape: Array) -> Array:
        """The inverse of :meth:`log_survival`."""

    def location_of(self, y: float, shape: Array) -> float:
        """The location at which ``y`` is a typical amount."""
        return float(np.log(y))

    def reported(self, shape: Array) -> Array:
        """The shape as ``shape_names`` has it."""
        return np.array([np.exp(shape[0]), *shape[1:]])


class Lognormal(Family):
    """log Y ~ N(location, sigma²)."""

    name = "lognormal"
    shape_names = ("sigma",)

    def log_density(self, y: Array, location: Array, shape: Array) -> Array:
        w = (np.log(y) - location) / np.exp(shape[0])
        return -(w**2) / 2 - LOG_ROOT_2PI - shape[0] - np.log(y)

    def log_survival(self, y: Array, location: Array, shape: Array) -> Array:
        return special.log_ndtr((location - np.log(y)) / np.exp(shape[0]))

    def amount(self, log_survival: Array, location: Array, shape: Array) -> Array:
        return np.exp(location - np.exp(shape[0]) * special.ndtri_exp(log_survival))


class Gamma(Family):
    """Gamma with mean exp(location). The spread is the coefficient of variation, 1 / √shape."""

    name = "gamma"
    shape_names = ("shape",)

    def reported(self, shape: Array) -> Array:
        return np.exp(-2 * shape)

    def log_density(self, y: Array, location: Array, shape: Array) -> Array:
        k = self.reported(shape)[0]
        log_x = np.log(k * y) - location
        return k * log_x - np.exp(log_x) - special.gammaln(k) - np.log(y)

    def log_survival(self, y: Array, location: Array, shape: Array) -> Array:
        k = self.reported(shape)[0]
        x = k * y * np.exp(-location)
        below = special.gammainc(k, x)
        result, far = np.log1p(-np.minimum(below, 0.999)), below > 0.999
        result[far] = np.log(np.maximum(special.gammaincc(k, x[far]), _TINY))
        return result

    def amount(self, log_survival: Array, location: Array, shape: Array) -> Array:
        k = self.reported(shape)[0]
        if log_survival.size < 500:
            return self._quantile(k, log_survival) * np.exp(location) / k
        # The inverse is slow, but log x is so smooth in log(−log S) that a spline holds 6 digits.
        nodes = np.linspace(-30.0, 6.0, 181)
        spline = scipy.interpolate.CubicSpline(nodes, np.log(self._quantile(k, -np.exp(nodes))))
        position = np.clip(np.log(-log_survival), nodes[0], nodes[-1])
        return np.exp(spline(position) + location) / k

    @staticmethod
    def _quantile(k: float, log_survival: Array) -> Array:
        x, high = np.empty_like(log_survival), log_survival < -1
        x[high] = special.gammainccinv(k, np.maximum(np.exp(log_survival[high]), _TINY))
        x[~high] = special.gammaincinv(k, -np.expm1(log_survival[~high]))
        return np.maximum(x, _TINY)


class BoxCox(Family):
    """((Y / typical)^power − 1) / power ~ N(location, sigma²), cut off where Y would be negative.

    The power stays above zero, because below zero the mean is infinite.
    """

    name = "box_cox"
    shape_names = ("sigma", "power")
    box = Family.box + Box(np.array([0.01]), np.array([2.0]), np.array([0.3]))

    def location_of(self, y: float, shape: Array) -> float:
        return float(special.boxcox(y / self.typical, shape[1]))

    def _standard(self, y: Array, location: Array, shape: Array) -> Array:
        return (special.boxcox(y / self.typical, shape[1]) - location) / np.exp(shape[0])

    @staticmethod
    def _log_mass(location: Array, shape: Array) -> Array:
        return special.log_ndtr((location + 1 / shape[1]) / np.exp(shape[0]))

    def log_density(self, y: Array, location: Array, shape: Array) -> Array:
        normal = -(self._standard(y, location, shape) ** 2) / 2 - LOG_ROOT_2PI - shape[0]
        jacobian = shape[1] * np.log(y / self.typical) - np.log(y)
        return normal + jacobian - self._log_mass(location, shape)

    def log_survival(self, y: Array, location: Array, shape: Array) -> Array:
        tail = special.log_ndtr(-self._standard(y, location, shape))
        return np.minimum(tail - self._log_mass(location, shape), -_TINY)

    def amount(self, log_survival: Array, location: Array, shape: Array) -> Array:
        w = -special.ndtri_exp(log_survival + self._log_mass(location, shape))
        base = 1 + shape[1] * (location + np.exp(shape[0]) * w)
        return self.typical * np.maximum(base, 0.0) ** (1 / shape[1])


FAMILIES: dict[str, type[Family]] = {"lognormal": Lognormal, "gamma": Gamma, "box_cox": BoxCox}
