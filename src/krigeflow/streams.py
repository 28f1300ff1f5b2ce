"""Named random streams, so that no result depends on the order or the batching of jobs."""

import hashlib

import numpy as np


def stream(seed: int, *path: str | int) -> np.random.Generator:
    """The generator that belongs to ``seed`` and a path such as ("totals", "fulmar", 3)."""
    key = [int.from_bytes(hashlib.sha256(repr(part).encode()).digest()[:8]) for part in path]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
