"""Add simulated cells up to zones, and summarise them without ever holding cells × draws."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from krigeflow.problems import InputError
from krigeflow.support import limits
from krigeflow.support.arrays import Array, blocks
from krigeflow.totals.predicting.draws import Group

# A cell's interval comes from this many draws at most, which bounds the extremes to be kept.
_INTERVAL_DRAWS = 2000
_SUMS = ["sum", "sum_of_squares", "zeros"]


@dataclass(frozen=True)
class Tally:
    """All that is kept of some draws.

    ``totals`` is draws × zones. For each cell, ``sums`` has the sum of the amounts, of their
    squares, and the count of zeros; ``extremes`` has, in order, the ``keep`` least and the
    ``keep`` greatest amounts, which are all that the ends of its interval depend on. A tally of
    the totals alone has no cells.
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

    def finite(self) -> Self:
        """This tally, unless it has overflowed."""
        require_finite(self.totals)
        return self

    def cell_summaries(self, level: float) -> pd.DataFrame:
        """Each cell's ``mean``, ``se``, ``lower``, ``upper`` and ``zero_probability``."""
        draws = len(self.totals)
        mean, squares, zeros = self.sums / draws
        whole, part = divmod(_lower_position(draws, level), 1)

        def end(ordered: Array) -> Array:
            return (1 - part) * ordered[:, int(whole)] + part * ordered[:, int(whole) + 1]

        return pd.DataFrame(
            {
                "mean": mean,
                "se": np.sqrt(np.maximum(squares - mean**2, 0.0) * draws / (draws - 1)),
                "lower": end(self.extremes),
                "upper": end(self.extremes[:, ::-1]),
                "zero_probability": zeros,
            },
            dtype=float,
        )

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
        return cls(totals.to_numpy(), sums, extremes, extremes_needed(draws, level))


def require_finite(amounts: Array) -> None:
    """Refuse amounts that have overflowed."""
    if not np.isfinite(amounts).all():
        raise InputError(
            "Some predicted amounts overflow: a cell's covariates lie far outside the plots' "
            "range. Check their units and gap codes, or simplify the 'positive' formula."
        )


def _lower_position(draws: int, level: float) -> float:
    """Where the lower end of a cell's interval lies among its sorted draws: see `interval_ends`."""
    limits.require_level(level)
    return max((min(draws, _INTERVAL_DRAWS) + 1) * (1 - level) / 2 - 1, 0.0)


def extremes_needed(draws: int, level: float) -> int:
    """How many of a cell's draws must be kept at either end."""
    return int(_lower_position(draws, level)) + 2


def tally(
    groups: Iterable[Group], add_up: Callable[[Group], Array], cells: int, *, keep: int | None
) -> Tally:
    """The tally of these draws; without ``keep``, that of their totals alone."""
    limits.require_memory(
        cells * (16.0 * (keep or 0) + 1400),
        f"The bootstrap of {cells:,} cells",
        "Use larger cells or fewer draws.",
    )

    def of(group: Group) -> Tally:
        y = group.amounts if keep else group.amounts[:0]
        sums = np.array([y.sum(axis=1), np.einsum("ij,ij->i", y, y), (y == 0).sum(axis=1)])
        extremes = y if group.first < _INTERVAL_DRAWS else y[:, :0]
        return Tally(add_up(group).T, sums, extremes, keep or 1)

    with np.errstate(over="ignore", invalid="ignore"):
        return sum(map(of, groups), of(Group(0, np.empty(0), np.empty((cells, 0)))))
