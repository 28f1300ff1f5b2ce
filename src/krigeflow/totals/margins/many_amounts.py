"""From millions of scores to their amounts, in a compiled loop over the table of quantiles.

With H(z) = −log Φ(−z), a positive amount has the log survival −(H(z) + log(1 − p)).
"""

import numpy as np
from scipy import special

from krigeflow.support import cubics
from krigeflow.support.arrays import Array
from krigeflow.support.compiled import compiled
from krigeflow.totals.margins import quantiles
from krigeflow.totals.margins.families import MAX_SCORE, Family
from krigeflow.totals.margins.quantiles import HIGHEST, LOWEST, PER_UNIT

_LOWEST_SCORE, _PER_SCORE = -9.0, 64
_HAZARDS = cubics.through(
    -special.log_ndtr(-cubics.nodes(np.arange(_LOWEST_SCORE, MAX_SCORE + 1, 1 / _PER_SCORE)))
)
_piece = compiled(cubics.piece)


@compiled
def _read(table: Array, position: float) -> float:
    return _piece(table, int(position), position - int(position))


@compiled
def _look_up(
    hazards: Array, logs: Array, scores: Array, log_positive: Array, scale: Array, limit: float
) -> Array:
    amounts, columns = np.zeros(scores.shape), scores.shape[1]
    found, where = np.empty(columns), np.empty(columns, dtype=np.uint64)
    for i in range(len(scores)):
        # The positive amounts are gathered first, since a branch on them is mostly mispredicted.
        count = 0
        for j in range(columns):
            z = min(scores[i, j], MAX_SCORE) if scores[i, j] > _LOWEST_SCORE else _LOWEST_SCORE
            hazard = _read(hazards, (z - _LOWEST_SCORE) * _PER_SCORE) + log_positive[i]
            found[count], where[count] = hazard, j
            count += hazard > 0
        for k in range(count):
            found[k] = min(max(np.log(found[k]), LOWEST), HIGHEST - 1e-9)
        for k in range(count):
            found[k] = _read(logs, (found[k] - LOWEST) * PER_UNIT)
        for k in range(count):
            amounts[i, where[k]] = min(scale[i] * np.exp(found[k]), limit)
    return amounts


def amounts(
    family: Family, shape: Array, scores: Array, log_positive: Array, scale: Array
) -> Array:
    """The amounts at rows × columns of scores, to about six digits."""
    logs = quantiles.table(family, tuple(shape))
    return _look_up(_HAZARDS, logs, scores, log_positive, scale, float(family.limit))
