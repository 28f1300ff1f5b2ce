"""A normal prior on the slopes, whose spread the plots choose.

A log link that is fitted to few positive plots explodes at cells unlike them. The prior is
Zellner's: it bounds how much the slopes together move the linear predictor over *all* the plots,
so it holds hardest in the directions that the positive plots do not span. It is the same for any
coding of the same model, and spares the intercept and the levels of factors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from krigeflow.support.arrays import Array
from krigeflow.totals.margins.sample import Sample

# Before the plots are heard, the slopes move the logit by about 1, and the logarithm of the
# amounts by about a third of its own spread. Both are known to within a factor of e or so.
_LOGIT_SPREAD, _SHARE_OF_SPREAD = 1.0, 0.35
_LOG_FACTORS = np.linspace(-4.0, 6.0, 201)


@dataclass(frozen=True)
class Slopes:
    """One formula's slopes: their ``places`` among the coefficients, and their prior.

    Its precision is ``gram`` ÷ spread², where the spread is at first thought to be ``expected``.
    """

    places: Array
    gram: Array
    expected: float

    def best_spread(self, spread: float, estimates: Array, covariance: Array) -> float:
        """The mode of the spread's posterior, from the fit that was made with ``spread``."""
        precision = np.linalg.pinv(covariance[np.ix_(self.places, self.places)], hermitian=True)
        curvatures, axes = linalg.eigh(precision - self.gram / spread**2, self.gram)
        curvatures, pulls = np.maximum(curvatures, 0.0), axes.T @ precision @ estimates[self.places]
        variances = (self.expected * np.exp(_LOG_FACTORS[:, None])) ** 2
        evidence = pulls**2 / (curvatures + 1 / variances) - np.log1p(curvatures * variances)
        best = np.argmax(evidence.sum(axis=1) - _LOG_FACTORS**2)
        return float(np.sqrt(variances[best, 0]))


def slopes_of(sample: Sample) -> list[Slopes]:
    """For each of the two formulas that has slopes."""
    matrices = sample.terms.zero, sample.terms.positive
    expected = _LOGIT_SPREAD, _SHARE_OF_SPREAD * float(np.log(sample.densities).std())
    found, first = [], 0
    for matrix, continuous, spread in zip(matrices, sample.continuous, expected, strict=True):
        if continuous.any():
            slopes, levels = matrix[:, continuous], matrix[:, ~continuous]
            within = slopes - levels @ np.linalg.lstsq(levels, slopes)[0]
            gram = within.T @ within / len(within) * continuous.sum()
            found.append(Slopes(first + np.flatnonzero(continuous), gram, spread))
        first += matrix.shape[1]
    return found


def prior_precision(slopes: Sequence[Slopes], spreads: Sequence[float], size: int) -> Array:
    """The prior's precision over all the ``size`` coefficients."""
    precision = np.zeros((size, size))
    for each, spread in zip(slopes, spreads, strict=True):
        precision[np.ix_(each.places, each.places)] = each.gram / spread**2
    return precision
