"""The spreads of a trend's smooths and random levels, for one covariance of the sites.

They need only X′C⁻¹X and X′C⁻¹y, so they are profiled out at little cost, like ρ. The search for
the covariance and its gradient then stay as they are.
"""

import numpy as np

from krigeflow.field.trend import Trend
from krigeflow.formulas import penalties
from krigeflow.support.arrays import Array

_MOST_ROUNDS, _SETTLED = 50, 1e-8


def best_spreads(
    trend: Trend, products: Array, *, restricted: bool, variance: float | None
) -> tuple[tuple[float, ...], Array]:
    """The spreads, and the prior precisions of the penalised columns in units of 1 ÷ ρ.

    ``products`` is [y X]′C⁻¹[y X]. ``variance`` is ρ, unless that takes its closed form.
    """
    squares, pull, gram = products[0, 0], products[1:, 0], products[1:, 1:]
    size, penalised = len(pull), len(pull) - trend.terms
    count = len(trend.residuals) - restricted * trend.terms
    integrated = (np.arange(size) < penalised) | restricted
    spreads, scale = tuple(each.scale for each in trend.penalties), variance or squares / count
    prior = scale * penalties.precision(trend.penalties, spreads, size)
    for _ in range(_MOST_ROUNDS):
        estimates = np.linalg.solve(gram + prior, pull)
        last, scale = scale, variance or (squares - pull @ estimates) / count
        if not scale > 0:
            raise np.linalg.LinAlgError
        spreads = tuple(np.sqrt(scale / last) * each for each in spreads)
        information = (gram + prior) / scale
        choice = penalties.choose(trend.penalties, spreads, estimates, information, integrated)
        spreads = choice.spreads
        prior = scale * penalties.precision(trend.penalties, spreads, size)
        if choice.gain < _SETTLED:
            break
    return spreads, prior.diagonal()[:penalised]
