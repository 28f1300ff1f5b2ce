"""Normal numbers from SplitMix64 (Steele, Lea and Flood 2014), by a table of their quantiles.

NumPy's generators take four times as long, in a call through a pointer for each number. Here
number k depends on the seed and k alone, so threads can share the work in any way.
"""

from functools import partial

import numpy as np
from scipy import special

from krigeflow.support import cubics
from krigeflow.support.arrays import Array
from krigeflow.support.compiled import compiled
from krigeflow.support.parallel import in_threads

_STEP, _ONCE, _TWICE = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
# The table has 32 pieces to each power of two of a tail's probability, from 2⁻⁶⁴ to 1.
_SHIFT = 52 - 5
_FIRST, _END = (int(np.float64(p).view(np.int64)) >> _SHIFT for p in (2.0**-64, 1.0))
_QUANTILES = cubics.through(
    -special.ndtri(np.minimum(cubics.nodes(cubics.octaves(_FIRST, _END, _SHIFT)), 0.75))
)
_FOR_A_THREAD = 2**20
_piece = compiled(cubics.piece)


@compiled
def bits(seed: np.uint64, k: int) -> np.uint64:
    """The 64 random bits number k, counted from 0."""
    z = seed + np.uint64(k + 1) * _STEP
    z = (z ^ (z >> np.uint64(30))) * _ONCE
    z = (z ^ (z >> np.uint64(27))) * _TWICE
    return z ^ (z >> np.uint64(31))


@compiled
def _fill(out: Array, quantiles: Array, seed: np.uint64, sd: float, start: int, stop: int) -> None:
    for k in range(start, stop):
        # Half of the signed numbers lie on either side, so their size is a tail's probability.
        signed = np.int64(bits(seed, k)) * 2.0**-64
        tail = max(int(np.float64(abs(signed)).view(np.int64)), _FIRST << _SHIFT)
        within = (tail & ((1 << _SHIFT) - 1)) * 2.0**-_SHIFT
        size = _piece(quantiles, (tail >> _SHIFT) - _FIRST, within)
        out[np.uint64(k)] = np.copysign(sd, signed) * size


def fill(out: Array, seed: np.uint64, sd: float) -> None:
    """Overwrite a vector with normal numbers of mean zero."""
    work = partial(_fill, out, _QUANTILES, seed, sd)
    if len(out) < 2 * _FOR_A_THREAD:
        work(0, len(out))
    else:
        in_threads(work, 0, len(out), smallest=_FOR_A_THREAD)
