"""Named random streams, so that no result depends on the order or the batching of jobs."""

import hashlib

import numpy as np

from krigeflow.problems import InputError
from krigeflow.support.arrays import Array

_MANY_NORMALS = 2**16


def stream(seed: int, *path: str | int) -> np.random.Generator:
    """The generator that belongs to ``seed`` and a path such as ("totals", "fulmar", 3)."""
    key = [int.from_bytes(hashlib.sha256(repr(part).encode()).digest()[:8]) for part in path]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def generator(rng: object) -> np.random.Generator:
    """The generator that a user passed as ``rng``, or a new one from the seed that they passed."""
    if isinstance(rng, np.random.Generator):
        return rng
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(2**31, size=4))
    if isinstance(rng, int | np.integer) and rng >= 0:
        return np.random.default_rng(rng)
    raise InputError(
        f"'rng' is {rng!r}, but must be a seed of 0 or more, or numpy.random.default_rng(seed)."
    )


def fill_with_normals(table: Array, rng: np.random.Generator, sd: float = 1.0) -> Array:
    """Overwrite a contiguous table with normal numbers of mean zero."""
    if table.size < _MANY_NORMALS:
        return np.multiply(rng.standard_normal(out=table), sd, out=table)
    # Numba takes half a second to import, which small jobs need not pay.
    from krigeflow.support import splitmix

    splitmix.fill(table.reshape(-1), rng.integers(2**64, dtype=np.uint64), float(sd))
    return table
