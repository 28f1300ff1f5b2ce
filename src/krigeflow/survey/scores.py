"""Intervals, and the scores of predictions."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from krigeflow.support.arrays import Array


def crps(draws: Array, observed: Array) -> Array:
    """The continuous ranked probability score of each row of ``draws``, without bias.

    It is E|X − y| − ½ E|X − X′|, and sorting gives the second term without forming the pairs.
    """
    count = draws.shape[1]
    ranks = 2 * np.arange(1, count + 1) - count - 1
    half_gap = np.sort(draws, axis=1) @ ranks / (count * (count - 1))
    return np.abs(draws - observed[:, None]).mean(axis=1) - half_gap


def normal_crps(errors: Array, se: Array) -> Array:
    """The same score for normal predictions, in closed form."""
    z = errors / se
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return se * (z * special.erf(z / np.sqrt(2)) + 2 * density - 1 / np.sqrt(np.pi))


def interval_ends(draws: Array, level: float, *, axis: int = 0) -> Array:
    """The lower and upper ends of the interval with equal tails that holds one more draw.

    A new draw falls below the k-th of n with probability k / (n + 1), which is Weibull's
    position. NumPy's default ends cover 2 × level / (n + 1) less: 94.1% from 200 draws.
    """
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=axis, method="weibull")


@dataclass(frozen=True)
class Interval:
    """An estimate with its interval, and its standard error where there is one."""

    estimate: float
    lower: float
    upper: float
    se: float = np.nan

    def moved(self, by: float) -> "Interval":
        """The same interval, with a known amount added."""
        return Interval(self.estimate + by, self.lower + by, self.upper + by, self.se)

    def overlaps(self, other: "Interval") -> bool:
        """Whether the two intervals share a value, but for rounding."""
        slack = 1e-9 * abs(self.estimate)
        return bool(self.lower <= other.upper + slack and other.lower <= self.upper + slack)


def interval_score(lower: Array, upper: Array, truth: Array, level: float) -> Array:
    """The width, plus 2 / (1 − level) times the distance by which the truth lies outside.

    Honest intervals have the lowest expected score (Gneiting and Raftery 2007).
    """
    missed = np.maximum(lower - truth, 0.0) + np.maximum(truth - upper, 0.0)
    return upper - lower + 2 / (1 - level) * missed
