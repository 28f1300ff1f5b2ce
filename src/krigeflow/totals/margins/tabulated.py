"""From millions of scores to their amounts, by two tables in place of four special functions.

With H(z) = −log Φ(−z), a positive amount has the log survival −(H(z) + log(1 − p)). Where the
location only scales the amounts, one function of that serves every row.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from krigeflow.support import cubics
from krigeflow.support.arrays import Array
from krigeflow.support.compiled import compiled
from krigeflow.totals.margins.families import MAX_SCORE, Family

_LOWEST, _PER_UNIT = -9.0, 64
_HAZARDS = cubics.through(
    -special.log_ndtr(-cubics.nodes(np.arange(_LOWEST, MAX_SCORE + 1, 1 / _PER_UNIT)))
)


@lru_cache(maxsize=8)
def _quantiles(family: Family, shape: tuple[float, ...]) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return cubics.tabulate(lambda h: family.amount(-h, np.zeros(1), np.array(shape)))


@compiled
def _look_up(
    hazards: Array, quantiles: Array, scores: Array, log_positive: Array, scale: Array, limit: float
) -> Array:
    amounts = np.empty(scores.shape)
    for i in range(np.uint64(len(scores))):
        offset, factor = log_positive[i], scale[i]
        for j in range(np.uint64(scores.shape[1])):
            z = scores[i, j]
            t = (min(z, MAX_SCORE) - _LOWEST) * _PER_UNIT if z > _LOWEST else 0.0
            amounts[i, j] = cubics.piece(hazards, int(t), t - int(t)) + offset
        for j in range(np.uint64(scores.shape[1])):
            amount = min(factor * max(cubics.read(quantiles, amounts[i, j]), 0.0), limit)
            amounts[i, j] = amount * (amounts[i, j] > 0)
    return amounts


def amounts(
    family: Family, shape: Array, scores: Array, log_positive: Array, scale: Array
) -> Array:
    """The amounts at rows × columns of scores, to about six digits."""
    quantiles = _quantiles(family, tuple(shape))
    return _look_up(_HAZARDS, quantiles, scores, log_positive, scale, float(family.limit))
