"""One time's total: its ratio to the plots, and the distribution that its draws are given."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from krigeflow.support.arrays import Array
from krigeflow.survey.design import Sampling
from krigeflow.totals.predicting.leave_one_out import LeftOut

_BISECTIONS = 24


@dataclass(frozen=True)
class Adjustment:
    """What one time's plots say of its total. The defaults leave the model's as it is.

    ``ratio`` multiplies the cells, and ``dispersion`` the variance of their total.
    ``one_more_plot`` is what a further plot like the largest weighted residual would add to it.
    """

    ratio: float = 1.0
    dispersion: float = 1.0
    one_more_plot: float = 0.0

    @classmethod
    def of(cls, plots: LeftOut, fitted: Array, sampling: Sampling, discount: float) -> "Adjustment":
        """From the time's plots, the calibration's ``fitted`` values at them, and its discount."""
        y, weights = plots.y, sampling.unmeasured
        if not weights @ y > 0:
            return cls()
        ratio = (weights @ y) / (weights @ fitted)
        residuals = weights * (y - ratio * fitted)
        # The model's draws know of the strata's unequal weights, but of no others.
        alike = np.bincount(sampling.strata, weights) / np.maximum(np.bincount(sampling.strata), 1)
        scales = alike[sampling.strata] * ratio * fitted / np.maximum(plots.mean, 1e-300)
        dispersion = (residuals @ residuals) / (scales**2 @ plots.variance)
        return cls(ratio * discount, max(dispersion, 1.0), residuals.max())

    def scales(self, mean: float, drawn: Array) -> Array:
        """What takes each ``drawn`` total to the quantile of its rank."""
        if not (mean > 0 and drawn.std() > 0):
            return np.ones(len(drawn))
        ranks = (np.argsort(np.argsort(drawn)) + 1) / (len(drawn) + 1)
        quantiles = self.quantiles(mean, mean**2 * drawn.var(ddof=1) / drawn.mean() ** 2, ranks)
        return quantiles / np.where(drawn > 0, drawn, np.inf)

    def quantiles(self, mean: float, variance: float, probabilities: Array) -> Array:
        """Those of an equal mixture of two gammas, without and with one more plot.

        It adapts the mid-p gamma interval for a weighted sum of counts (Fay and Kim 2017).
        """
        extra = np.array([[0.0], [self.one_more_plot]])
        means, variances = mean + extra, self.dispersion * variance + extra**2
        shapes, scales = means**2 / variances, variances / means
        low, high = np.sort(scales * special.gammaincinv(shapes, probabilities), axis=0)
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            above = special.gammainc(shapes, middle / scales).mean(axis=0) > probabilities
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return high


def discounts(plots: LeftOut, times: Array) -> Array:
    """For each time, the factor that takes its total part of the way back to the model's.

    The gap is the logarithm of the predictions' sum over the amounts'. One that the times share is
    corrected in full. The rest is shrunk as by Thompson (1968), so that no more than half of the
    plots' own relative standard error is left uncorrected.
    """
    count, total, predicted = (np.bincount(times, each) for each in (None, plots.y, plots.mean))
    squares = np.bincount(times, (plots.y - (total / count)[times]) ** 2)
    known, factors = (squares > 0), np.ones(len(count))
    gaps = np.log(predicted[known] / total[known])
    variances = (squares * count)[known] / ((count - 1) * total**2)[known]
    if len(gaps) > 1:
        gaps -= np.average(gaps, weights=1 / variances)
    factors[known] = np.exp(gaps * variances / (variances + gaps**2))
    return factors
