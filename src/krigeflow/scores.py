"""Scores of predictions, and the design-based estimate that a model must beat."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from krigeflow.arrays import Array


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
    """An estimate with its interval."""

    estimate: float
    lower: float
    upper: float

    @classmethod
    def of_draws(cls, draws: Array, level: float) -> "Interval":
        """The median, and the interval with equal tails."""
        return cls(float(np.median(draws)), *interval_ends(draws, level).tolist())


def sample_mean_total(
    values: Array, size: float, *, level: float, sampled_share: float = 0.0
) -> Interval:
    """``size`` × the mean, with the t interval of a simple random sample.

    ``sampled_share`` is the part of a finite population that the sample makes up.
    """
    se = size * np.std(values, ddof=1) * np.sqrt((1 - sampled_share) / len(values))
    reach = special.stdtrit(len(values) - 1, (1 + level) / 2) * se
    estimate = size * float(np.mean(values))
    return Interval(estimate, estimate - reach, estimate + reach)
