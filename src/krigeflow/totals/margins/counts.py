"""Distributions for counts, with mean exp(location) × effort before any zeros are cut off."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from krigeflow.support.arrays import Array
from krigeflow.support.optimise import Box
from krigeflow.totals.margins.families import TINY, Family

# A count up to this is found by adding up its chances, and a larger one by bisection.
_MOST_ADDED = 64
_LARGEST = 2.0**52


@dataclass(frozen=True)
class CountFamily(Family):
    """``log_density`` is the logarithm of a probability, and zero is one of the values."""

    discrete = True

    @abstractmethod
    def tails(self, y: Array, mean: Array, shape: Array) -> tuple[Array, Array]:
        """P(Y ≤ y) and P(Y > y), for whole numbers."""

    @abstractmethod
    def growth(self, k: int, mean: Array, shape: Array) -> Array:
        """P(Y = k + 1) ÷ P(Y = k)."""

    def log_survival(self, y: Array, location: Array, shape: Array) -> Array:
        below, above = self.tails(np.floor(y), np.exp(location), shape)
        return np.where(
            below < 0.5, np.log1p(-np.minimum(below, 0.5)), np.log(np.maximum(above, TINY))
        )

    def amount(self, log_survival: Array, location: Array, shape: Array) -> Array:
        """The least count that is exceeded with no more than this chance."""
        counts, rows, mean = np.zeros(len(location)), np.arange(len(location)), np.exp(location)
        chance = np.exp(self.log_density(np.zeros(1), location, shape))
        short = -np.expm1(log_survival) - chance
        for k in range(_MOST_ADDED):
            going = np.flatnonzero(short > 0)
            if going.size == 0:
                return counts
            rows, mean = rows[going], mean[going]
            chance = chance[going] * self.growth(k, mean, shape)
            short, counts[rows] = short[going] - chance, k + 1
        rows = rows[short > 0]
        counts[rows] = self._bisect(log_survival[rows], location[rows], shape)
        return counts

    def _bisect(self, log_survival: Array, location: Array, shape: Array) -> Array:
        """For counts above those that were added up. The upper end doubles until it holds."""
        low, high = np.zeros(len(location)), np.full(len(location), np.inf)
        trial = np.clip(np.ceil(np.exp(location)), _MOST_ADDED, _LARGEST)
        while (rows := np.flatnonzero((high - low > 1) & (low < _LARGEST))).size:
            enough = self.log_survival(trial[rows], location[rows], shape) <= log_survival[rows]
            high[rows[enough]], low[rows[~enough]] = trial[rows[enough]], trial[rows[~enough]]
            trial = np.where(high == np.inf, 2 * low, np.ceil((low + high) / 2))
        return high


class Poisson(CountFamily):
    """Its variance is its mean."""

    name = "poisson"
    shape_names = ()
    box = Box(*np.empty((3, 0)))

    def reported(self, shape: Array) -> Array:
        return shape

    def log_density(self, y: Array, location: Array, shape: Array) -> Array:
        return y * location - np.exp(location) - special.gammaln(y + 1)

    def tails(self, y: Array, mean: Array, shape: Array) -> tuple[Array, Array]:
        return special.gammaincc(y + 1, mean), special.gammainc(y + 1, mean)

    def growth(self, k: int, mean: Array, shape: Array) -> Array:
        return mean / (k + 1)


class NegativeBinomial(CountFamily):
    """Its variance is mean + mean² / size. The spread is 1 / √size, as for the gamma."""

    name = "negative_binomial"
    shape_names = falling_shapes = ("size",)
    at_lower_bound: ClassVar = {"size": "The counts vary no more than Poisson counts do."}
    box = Box(np.array([-3.0]), np.array([2.5]), np.array([1.0]))

    def reported(self, shape: Array) -> Array:
        return np.exp(-2 * shape)

    def log_density(self, y: Array, location: Array, shape: Array) -> Array:
        size, odds = self.reported(shape)[0], location + 2 * shape[0]
        ways = -np.log(y + size) - special.betaln(y + 1, size)
        return ways + y * special.log_expit(odds) + size * special.log_expit(-odds)

    def tails(self, y: Array, mean: Array, shape: Array) -> tuple[Array, Array]:
        size = self.reported(shape)[0]
        below = special.betainc(size, y + 1, size / (size + mean))
        above, far = 1 - below, below > 0.999
        above[far] = special.betainc(y[far] + 1, size, (mean / (size + mean))[far])
        return below, above

    def growth(self, k: int, mean: Array, shape: Array) -> Array:
        size = self.reported(shape)[0]
        return (k + size) / (k + 1) * mean / (size + mean)


class Presence(CountFamily):
    """Every positive value is 1, which leaves a logistic regression."""

    name = "presence"
    has_amounts = False
    shape_names = ()
    box = Poisson.box

    def reported(self, shape: Array) -> Array:
        return shape

    def log_density(self, y: Array, location: Array, shape: Array) -> Array:
        return np.where(y == 1, 0.0, np.log(TINY)) + 0 * location

    def tails(self, y: Array, mean: Array, shape: Array) -> tuple[Array, Array]:
        return 1.0 * (y >= 1), 1.0 * (y < 1)

    def growth(self, k: int, mean: Array, shape: Array) -> Array:
        return np.full(len(mean), 1 / TINY if k == 0 else 0.0)

    def amount(self, log_survival: Array, location: Array, shape: Array) -> Array:
        return np.ones(len(location))
