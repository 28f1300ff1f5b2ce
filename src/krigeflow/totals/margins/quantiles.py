"""A family's quantiles as one table of cubic pieces, for families whose location only scales.

The logarithm of an amount is so smooth in t = log(−log S), where S is its survival probability,
that the table holds six digits.
"""

from functools import lru_cache

import numpy as np

from krigeflow.support import cubics
from krigeflow.support.arrays import Array
from krigeflow.totals.margins.families import TINY, Family

# From S = 1 − 10⁻¹⁶ to S = 10⁻²⁸⁹.
LOWEST, HIGHEST, PER_UNIT = -37.0, 6.5, 4
_NODES = cubics.nodes(np.linspace(LOWEST, HIGHEST, int((HIGHEST - LOWEST) * PER_UNIT) + 1))
COST = _NODES.size
"""The number of exact quantiles that a table takes to make."""


@lru_cache(maxsize=8)
def table(family: Family, shape: tuple[float, ...]) -> Array:
    """The pieces of the log amount, at the location 0."""
    with np.errstate(over="ignore"):
        amounts = family.amount(-np.exp(_NODES.ravel()), np.zeros(1), np.array(shape))
    return cubics.through(np.log(np.clip(amounts, TINY, 1 / TINY)).reshape(_NODES.shape))


def amount(family: Family, log_survival: Array, location: Array, shape: Array) -> Array:
    """:meth:`Family.amount`, read from the table."""
    t = (np.clip(np.log(-log_survival), LOWEST, HIGHEST - 1e-9) - LOWEST) * PER_UNIT
    return np.exp(location + cubics.evaluate(table(family, tuple(shape)), t))
