"""Add simulated cells up to zones, and summarise them without ever holding cells × draws."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from krigeflow import limits
from krigeflow.arrays import Array, blocks
from krigeflow.copula.bootstrap import Bootstrap, Group
from krigeflow.problems import Flag, InputError, flag_codes
from krigeflow.scores import interval_ends
from krigeflow.zones import Region

# A cell's interval comes from this many draws at most, which bounds the extremes to be kept.
_INTERVAL_DRAWS = 2000
_SUMS = ["sum", "sum_of_squares", "zeros"]


@dataclass(frozen=True)
class Totals:
    """The result of the bootstrap.

    Attributes:
        zones: ``zone`` (first ``all``), ``estimate`` (the median), ``mean``, ``se``, ``lower``,
            ``upper`` and ``flags``.
        cells: For each cell, unweighted: ``mean``, ``se``, ``lower``, ``upper`` and
            ``zero_probability``.
        draws: The simulated totals, a column for each zone.
    """

    zones: pd.DataFrame
    cells: pd.DataFrame
    draws: pd.DataFrame
    flags: tuple[Flag, ...]


@dataclass(frozen=True)
class Tally:
    """All that is kept of some draws.

    ``totals`` is draws × zones. For each cell, ``sums`` has the sum of the amounts, of their
    squares, and the count of zeros; ``extremes`` has, in order, the ``keep`` least and the
    ``keep`` greatest amounts, which are all that the ends of its interval depend on.
    """

    totals: Array
    sums: Array
    extremes: Array
    keep: int

    def __add__(self, other: "Tally") -> "Tally":
        width = self.extremes.shape[1] + other.extremes.shape[1]
        kept = np.r_[: self.keep, -self.keep : 0] if width > 2 * self.keep else np.arange(width)
        extremes = np.empty((len(self.extremes), len(kept)), dtype=np.float32)
        for rows in blocks(len(extremes), width):
            both = np.hstack([self.extremes[rows], other.extremes[rows]])
            extremes[rows] = np.sort(both, axis=1)[:, kept]
        totals = np.vstack([self.totals, other.totals])
        return Tally(totals, self.sums + other.sums, extremes, self.keep)

    def to_tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A table with a row for each draw, and one with a row for each cell."""
        sums = pd.DataFrame(self.sums.T, columns=_SUMS)
        cells = sums.join(pd.DataFrame(self.extremes).add_prefix("extreme_"))
        return pd.DataFrame(self.totals).add_prefix("zone_"), cells

    @classmethod
    def from_tables(
        cls, totals: pd.DataFrame, cells: pd.DataFrame, *, draws: int, level: float
    ) -> "Tally":
        """The inverse of :meth:`to_tables`, for one batch of ``draws`` draws in all."""
        sums, extremes = cells[_SUMS].to_numpy().T, cells.drop(columns=_SUMS).to_numpy()
        return cls(totals.to_numpy(), sums, extremes, _keep(draws, level))


def _lower_position(draws: int, level: float) -> float:
    """Where the lower end of a cell's interval lies among its sorted draws: see `interval_ends`."""
    limits.require_level(level)
    return max((min(draws, _INTERVAL_DRAWS) + 1) * (1 - level) / 2 - 1, 0.0)


def _keep(draws: int, level: float) -> int:
    return int(_lower_position(draws, level)) + 2


def tally_draws(
    bootstrap: Bootstrap,
    region: Region,
    *,
    draws: int,
    level: float,
    batch: int = 0,
    batches: int = 1,
) -> Tally:
    """Run one batch of the ``draws``."""
    keep, cells = _keep(draws, level), region.weights.shape[1]
    limits.require_memory(
        cells * (16.0 * keep + 800) + 16.0 * draws * len(region.names),
        f"The bootstrap of {cells:,} cells in {len(region.names):,} zones",
        "Use larger cells, fewer zones or fewer draws.",
    )

    def of(group: Group) -> Tally:
        y = group.amounts
        sums = np.array([y.sum(axis=1), np.einsum("ij,ij->i", y, y), (y == 0).sum(axis=1)])
        ranked = y if group.first < _INTERVAL_DRAWS else y[:, :0]
        return Tally(region.add_up(y).T, sums, ranked, keep)

    empty = Tally(
        np.empty((0, len(region.names))), np.zeros((3, cells)), np.empty((cells, 0)), keep
    )
    with np.errstate(over="ignore", invalid="ignore"):
        return sum(map(of, bootstrap.groups(draws, batch=batch, batches=batches)), empty)


def summarise(
    tallies: Iterable[Tally], region: Region, *, level: float, flags: Iterable[Flag] = ()
) -> Totals:
    """Medians and equal-tailed intervals from the batches, which must come in order."""
    tally = reduce(Tally.__add__, tallies)
    draws = len(tally.totals)
    if not np.isfinite(tally.totals).all():
        raise InputError(
            "Some simulated amounts overflow: a cell's covariates lie far outside the plots' "
            "range. Check their units and gap codes, or simplify the 'positive' formula."
        )
    estimate, (lower, upper) = np.median(tally.totals, axis=0), interval_ends(tally.totals, level)
    mean, se = tally.totals.mean(axis=0), tally.totals.std(axis=0, ddof=1)
    flags = (*flags, *_doubts(draws, level, estimate[0], mean[0]))
    zones = pd.DataFrame(
        {"zone": region.names, "estimate": estimate, "mean": mean, "se": se}
        | {"lower": lower, "upper": upper, "flags": flag_codes(flags)}
    )
    cells = _cell_summaries(tally, draws, level).set_index(region.index)
    return Totals(zones, cells, pd.DataFrame(tally.totals, columns=region.names), flags)


def _cell_summaries(tally: Tally, draws: int, level: float) -> pd.DataFrame:
    mean, squares, zeros = tally.sums / draws
    whole, part = divmod(_lower_position(draws, level), 1)

    def end(ordered: Array) -> Array:
        return (1 - part) * ordered[:, int(whole)] + part * ordered[:, int(whole) + 1]

    return pd.DataFrame(
        {
            "mean": mean,
            "se": np.sqrt(np.maximum(squares - mean**2, 0.0) * draws / (draws - 1)),
            "lower": end(tally.extremes),
            "upper": end(tally.extremes[:, ::-1]),
            "zero_probability": zeros,
        },
        dtype=float,
    )


def _doubts(draws: int, level: float, median: float, mean: float) -> list[Flag]:
    flags = []
    if draws * (1 - level) / 2 < 4.999:
        message = f"{draws} draws are too few for the ends of a {level:.0%} interval. Use 1000."
        flags.append(Flag("few_draws", message))
    if mean > 1.25 * median:
        message = (
            "A few huge draws dominate the total, so its mean and standard error are unstable. "
            "Quote the median and the interval, and look for cells outside the plots' range."
        )
        flags.append(Flag("heavy_tail", message))
    return flags
