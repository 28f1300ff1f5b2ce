"""Draws of the field about its kriged mean, for the calibrated estimator."""

from collections.abc import Iterable, Iterator

import numpy as np

from krigeflow.field.locations import Locations
from krigeflow.support.arrays import Array
from krigeflow.support.streams import stream
from krigeflow.totals.copula.bootstrap import GROUP_SIZE
from krigeflow.totals.copula.posterior import Posterior

# With so many cells the field takes most of the time, so every other group has the last one's,
# mirrored. Such antithetic draws fix an interval's ends as well as new ones do.
_MIRRORED_FROM = 20_000


def deviations(
    at: Posterior, cells: Locations, firsts: Iterable[int], seed: int
) -> Iterator[tuple[int, Array, np.random.Generator]]:
    """For each group: its first draw, its field (cells × draws) to overwrite, and its stream."""
    sampler = at.likelihood.solver.sampler(cells) if at.likelihood else None

    def draw(rng: np.random.Generator) -> Array:
        if sampler is None or at.field is None:
            return np.zeros((len(cells), GROUP_SIZE))
        return sampler.draw(at.field.factor, np.zeros((len(at.field.values), GROUP_SIZE)), rng)

    mirrored: dict[int, Array] = {}
    for first in firsts:
        rng = stream(seed, "group", first)
        if len(cells) < _MIRRORED_FROM:
            field = draw(rng)
        elif first // GROUP_SIZE % 2 == 0:
            field = draw(rng)
            mirrored[first + GROUP_SIZE] = -field
        elif first in mirrored:
            field = mirrored.pop(first)
        else:
            # Its twin belongs to another batch.
            field = -draw(stream(seed, "group", first - GROUP_SIZE))
        yield first, field, rng
