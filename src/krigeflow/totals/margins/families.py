"""Distributions for the positive amounts, each with a finite mean.

A family has a ``location`` for each row (the linear predictor) and a ``shape`` vector common to
all rows, whose first element is the logarithm of the spread. Probabilities pass as the
logarithm of the survival function, which keeps its digits in both tails.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from krigeflow.field.truncation import LOG_ROOT_2PI
from krigeflow.support.arrays import Array
from krigeflow.support.optimise import Box

TINY = 1e-300
# Scores further out than this are beyond what a double can say about a probability.
MAX_SCORE = 37.0


@dataclass(frozen=True)
class EffortEffect:
    """How the chance of a zero follows the effort, while the mean stays in proportion to it.

    A count is thinned from the ``largest`` effort, at which the formula for the zeros holds. For a
    continuous amount it holds at the ``usual`` effort, and the odds of a positive amount go with
    this ``power`` of the effort.
    """

    largest: float
    usual: float
    power: float


@dataclass(frozen=True)
class Family(ABC):
    """``typical`` is the geometric mean of the positive amounts, for a family that needs a unit.

    No amount is seen above ``limit``. With ``own_zeros``, a count has no separate part for zeros.
    """

    name: ClassVar[str]
    shape_names: ClassVar[tuple[str, ...]]
    box: ClassVar[Box] = Box(np.array([-12.0]), np.array([3.0]), np.array([1.0]))
    discrete: ClassVar[bool] = False
    has_amounts: ClassVar[bool] = True
    scales: ClassVar[bool] = False
    """Whether the location only multiplies the amounts by exp(location), which speeds the draws."""
    slow_quantiles: ClassVar[bool] = False
    """Whether a family that ``scales`` gains from a table for even a few thousand amounts."""
    falling_shapes: ClassVar[tuple[str, ...]] = ()
    """The shapes that fall as their working values rise."""
    at_lower_bound: ClassVar[Mapping[str, str]] = {}
    """What it means if a shape's working value reaches its lower bound."""
    cut_normal: ClassVar[bool] = False
    """Whether it is a normal that is cut off, with the shape (log sigma, power). The search and the
    draws then follow the curved ridge that this puts in the likelihood."""
    typical: float = 1.0
    limit: float = np.inf
    own_zeros: bool = False
    effort_effect: EffortEffect | None = None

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
    scales = True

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
    shape_names = falling_shapes = ("shape",)
    scales = slow_quantiles = True

    def reported(self, shape: Array) -> Array:
        return np.exp(-2 * shape)

    def log_density(self, y: Array, location: Array, shape: Array) -> Array:
        k = self.reported(shape)[0]
        log_x = np.log(k * y) - location
        return k * log_x - np.exp(log_x) - special.gammaln(k) - np.log(y)

    def log_survival(self, y: Array, location: Array, shape: Array) -> Array:
        k = self.reported(shape)[0]
        return _gamma_log_survival(k, k * y * np.exp(-location))

    def amount(self, log_survival: Array, location: Array, shape: Array) -> Array:
        k = self.reported(shape)[0]
        return _gamma_quantile(k, log_survival) * np.exp(location) / k


class BoxCox(Family):
    """((Y / typical)^power − 1) / power ~ N(location, sigma²), cut off where Y would be negative.

    The power stays above zero, because below zero the mean is infinite.
    """

    name = "box_cox"
    shape_names = ("sigma", "power")
    cut_normal = True
    at_lower_bound: ClassVar = {"power": "The lognormal margin is its limit, and would do as well."}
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
        return np.minimum(tail - self._log_mass(location, shape), -TINY)

    def amount(self, log_survival: Array, location: Array, shape: Array) -> Array:
        w = -special.ndtri_exp(log_survival + self._log_mass(location, shape))
        base = 1 + shape[1] * (location + np.exp(shape[0]) * w)
        return self.typical * np.maximum(base, 0.0) ** (1 / shape[1])


class GeneralisedGamma(Family):
    """Prentice's (1974) form, with mean exp(location): k exp(q w) ~ Gamma(k) for k = 1 / q².

    w is log Y in units of sigma. A ``skew`` q near 0 gives the lognormal, q = sigma the gamma and
    q = 1 the Weibull. It stays above zero, because below zero the mean can be infinite.
    """

    name = "generalised_gamma"
    shape_names = ("sigma", "skew")
    scales = slow_quantiles = True
    at_lower_bound: ClassVar = {
        "skew": "The positive amounts are lognormal, or have a yet longer tail."
    }
    box = Family.box + Box(np.array([0.02]), np.array([3.0]), np.array([0.5]))

    @staticmethod
    def _log_mean(shape: Array) -> float:
        """log E exp(sigma w)."""
        k, power = shape[1] ** -2, np.exp(shape[0]) / shape[1]
        leading = (k + power - 0.5) * np.log1p(power / k) - power
        return float(leading + _stirling_remainder(k + power) - _stirling_remainder(k))

    def _log_ratio(self, y: Array, location: Array, shape: Array) -> Array:
        """q w."""
        return (np.log(y) - location + self._log_mean(shape)) * shape[1] / np.exp(shape[0])

    def log_density(self, y: Array, location: Array, shape: Array) -> Array:
        k, u = shape[1] ** -2, self._log_ratio(y, location, shape)
        constant = LOG_ROOT_2PI + _stirling_remainder(k) + shape[0]
        return k * (u - np.expm1(u)) - constant - np.log(y)

    def log_survival(self, y: Array, location: Array, shape: Array) -> Array:
        k = shape[1] ** -2
        return _gamma_log_survival(k, k * np.exp(self._log_ratio(y, location, shape)))

    def amount(self, log_survival: Array, location: Array, shape: Array) -> Array:
        k = shape[1] ** -2
        u = np.log(_gamma_quantile(k, log_survival) / k)
        return np.exp(location - self._log_mean(shape) + u * np.exp(shape[0]) / shape[1])


def _stirling_remainder(k: float) -> float:
    """log Γ(k) less Stirling's formula, without the digits that the subtraction would lose."""
    if k < 20:
        return float(special.gammaln(k) - (k - 0.5) * np.log(k) + k - LOG_ROOT_2PI)
    return float(1 / (12 * k) - 1 / (360 * k**3) + 1 / (1260 * k**5) - 1 / (1680 * k**7))


def _gamma_log_survival(k: float, x: Array) -> Array:
    below = special.gammainc(k, x)
    result, far = np.log1p(-np.minimum(below, 0.999)), below > 0.999
    result[far] = np.log(np.maximum(special.gammaincc(k, x[far]), TINY))
    return result


def _gamma_quantile(k: float, log_survival: Array) -> Array:
    x, high = np.empty_like(log_survival), log_survival < -1
    x[high] = special.gammainccinv(k, np.maximum(np.exp(log_survival[high]), TINY))
    x[~high] = special.gammaincinv(k, -np.expm1(log_survival[~high]))
    return np.maximum(x, TINY)
