"""The cells from which a survey's plots are drawn, and each one's chance."""

from dataclasses import dataclass

import numpy as np

from krigeflow.problems import InputError
from krigeflow.support.arrays import Array
from krigeflow.survey.pivotal import local_pivotal


@dataclass(frozen=True)
class SamplingFrame:
    """Cells with their ``areas``, whose chances are in proportion to their ``sizes``.

    A ``permanent`` cell is certain, and a ``skipped`` one has no chance. Each of the ``zones``,
    which are codes from 0, has at least ``least_in_zone`` plots, or all its cells that can be
    visited. The sample is spread over ``points``.
    """

    areas: Array
    sizes: Array
    points: Array
    zones: Array
    permanent: Array
    skipped: Array
    least_in_zone: int = 0

    @property
    def _open(self) -> Array:
        return ~(self.permanent | self.skipped)

    @property
    def _lacking(self) -> Array:
        """How many plots each zone needs beyond its permanent ones."""
        kept, free = (np.bincount(self.zones, each) for each in (self.permanent, self._open))
        return np.clip(self.least_in_zone - kept, 0, free)

    @property
    def fewest_plots(self) -> int:
        """The smallest sample that meets the demands, and leaves every other cell a chance."""
        without = (self._lacking[self.zones[self._open]] == 0).any()
        return int(self.permanent.sum() + self._lacking.sum() + without)

    @property
    def most_plots(self) -> int:
        """The number of cells that can be visited."""
        return int((~self.skipped).sum())

    def require(self, plots: int) -> None:
        """Refuse a number of plots that cannot be drawn."""
        if plots > self.most_plots:
            raise InputError(
                f"The plan asks for {plots:,} plots, but only {self.most_plots:,} cells can be "
                "visited. Ask for fewer, or use smaller cells."
            )
        if plots < self.fewest_plots:
            raise InputError(
                f"The plan asks for {plots:,} plots, but needs at least {self.fewest_plots:,}: "
                f"{self.permanent.sum():,} are permanent, the zones need "
                f"{self._lacking.sum():,.0f} more, and every other cell must have a chance. Ask "
                "for more plots, or lower those demands."
            )

    def chances(self, plots: int) -> Array:
        """Each cell's chance in a sample of this many plots."""
        # Slow to import, and most jobs plan nothing.
        from scipy import optimize

        self.require(plots)
        chances, free = self.permanent.astype(float), self._open
        sizes, wanted = self.sizes[free], plots - self.permanent.sum()
        least = _in_proportion(sizes, self.zones[free], self._lacking)

        def at(log_rate: float) -> Array:
            return np.clip(np.exp(log_rate) * sizes, least, 1.0)

        if plots == self.most_plots:
            chances[free] = 1.0
        elif wanted == self._lacking.sum():
            chances[free] = least
        else:
            ends = np.log([0.5 / sizes.sum(), 2 / sizes.min()])
            chances[free] = at(optimize.brentq(lambda x: at(x).sum() - wanted, *ends, xtol=1e-14))
        return chances

    def draw(self, plots: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The chosen cells' positions, and their design weights.

        A weight is 1 ÷ the chance, times the cell's area over the mean area.
        """
        chances = self.chances(plots)
        chosen = local_pivotal(chances, self.points, rng, groups=self.zones)
        return chosen, self.areas[chosen] / self.areas.mean() / chances[chosen]


def _in_proportion(sizes: Array, groups: Array, counts: Array) -> Array:
    """Chances that add up to each group's count, in proportion to the sizes but at most 1."""
    certain = np.zeros(len(sizes), dtype=bool)
    while True:
        left = counts - np.bincount(groups, certain, len(counts))
        of_rest = np.bincount(groups, sizes * ~certain, len(counts))
        rates = left / np.where(of_rest > 0, of_rest, np.inf)
        chances = np.where(certain, 1.0, rates[groups] * sizes)
        if (chances <= 1).all():
            return chances
        certain |= chances > 1
