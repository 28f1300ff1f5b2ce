"""Draws of the cells come in groups, each with a random stream of its own.

So no result depends on who computes a group, or on how the groups are batched.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from krigeflow.field.locations import Locations
from krigeflow.problems import InputError
from krigeflow.support import limits
from krigeflow.support.arrays import Array
from krigeflow.support.progress import Progress
from krigeflow.support.streams import stream
from krigeflow.totals.predicting.posterior import Posterior

GROUP_SIZE = 20
# With so many cells the field takes most of the time, so every other group has the last one's,
# mirrored. Such antithetic draws fix an interval's ends as well as new ones do.
_MIRRORED_FROM = 20_000


@dataclass(frozen=True)
class Group:
    """Consecutive draws, from number ``first``: their ``amounts`` (cells × draws).

    Cells that are areas are never empty, so over time they have the share that is ``occupied``.
    """

    first: int
    dependence: Array
    amounts: Array
    occupied: Array | None = None


def first_draws(draws: int, batch: int, batches: int) -> Iterator[int]:
    """The first draw of each group in one batch, with word of the progress."""
    if draws < 2:
        raise InputError(f"'draws' is {draws}, but an interval needs many: try 1000.")
    limits.require_at_most(draws, limits.MAX_DRAWS, "draws", "A few thousand are plenty.")
    progress = Progress("bootstrap")
    mine = np.array_split(np.arange(0, draws, GROUP_SIZE), batches)[batch].tolist()
    for done, first in enumerate(mine):
        progress(f"{done / len(mine):.0%} of {len(mine) * GROUP_SIZE:,} draws")
        yield first


def field_deviations(
    at: Posterior, cells: Locations, firsts: Iterable[int], seed: int
) -> Iterator[tuple[int, Array, np.random.Generator]]:
    """For each group: its first draw, the field less its kriged mean, and its stream."""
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
