"""The error to expect of a design, over populations that a model has drawn.

That is the anticipated variance (Isaki and Fuller 1982) of the design's own estimator.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from krigeflow.support.arrays import Array
from krigeflow.survey.pivotal import local_pivotal
from krigeflow.survey.sampling_frame import SamplingFrame

DESIGNS = ("random", "stratified", "planned")

# These set only the Monte Carlo error and the cost.
_CELLS, _CELLS_PER_PLOT, _SAMPLES = 5000, 4, 30


class Precision:
    """The expected coefficient of variation of each response's total, by design and size.

    ``populate`` takes positions in the frame, and gives amounts: responses × cells × populations.
    It is asked for a sample of the cells where they are many. The gain from spreading a sample is
    simulated at the sizes ``measured_at``, and interpolated between them.
    """

    def __init__(
        self,
        frame: SamplingFrame,
        strata: Array,
        populate: Callable[[Array], Array],
        measured_at: Sequence[int],
        rng: np.random.Generator,
    ) -> None:
        self._frame, self._measured_at = frame, sorted(measured_at)
        nowhere = np.zeros(len(strata), dtype=bool)
        every_cell = replace(frame, permanent=nowhere, skipped=nowhere)
        count = max(_CELLS, _CELLS_PER_PLOT * max(measured_at))
        chances = every_cell.chances(min(count, len(strata)))
        self._rows = rows = local_pivotal(chances, frame.points, rng, groups=frame.zones)
        self._stands_for = 1 / chances[rows]

        amounts, areas = populate(rows), frame.areas[rows]
        reached = self._stands_for * areas * ~frame.skipped[rows]
        whole = (self._stands_for * areas) @ amounts / (self._stands_for @ areas)
        mean = reached @ amounts / reached.sum()
        # A population of zeros has no relative error, and every sample gets it right.
        whole, empty = np.where(whole > 0, whole, np.inf), whole == 0
        self._squared_bias = np.mean((mean / whole - 1 + empty) ** 2, axis=1)
        self._residuals = (
            areas[:, None] * (amounts - mean[:, None]) / whole[:, None] / reached.sum()
        )

        rates = np.bincount(strata, frame.sizes) / np.maximum(
            np.bincount(strata, frame.areas), 1e-300
        )
        self._designs = {
            "random": (replace(frame, sizes=frame.areas, least_in_zone=0), nowhere.astype(int)),
            "stratified": (
                replace(frame, sizes=frame.areas * rates[strata], least_in_zone=0),
                strata,
            ),
            "planned": (frame, nowhere.astype(int)),
        }
        self._spread = np.array([self._effect_of_spread(n, rng) for n in self._measured_at]).T

    def cv(self, design: str, plots: int) -> Array:
        """For each response: the root mean squared error, as a share of the total."""
        frame, strata = self._designs[design]
        chances = frame.chances(plots)[self._rows]
        variance = self._variance(chances, strata[self._rows], self._stands_for)
        if design == "planned":
            at = np.log(self._measured_at)
            variance *= [np.interp(np.log(plots), at, each) for each in self._spread]
        return np.sqrt(variance + self._squared_bias)

    def needed(self, design: str, cv: float, response: int) -> int | None:
        """The fewest plots that reach ``cv``, if any number does."""
        frame = self._designs[design][0]
        too_few, enough = max(frame.fewest_plots, 2) - 1, frame.most_plots
        if self.cv(design, enough)[response] > cv:
            return None
        while enough - too_few > max(1, enough // 500):
            middle = max(int(np.sqrt(too_few * enough)), too_few + 1)
            if self.cv(design, middle)[response] <= cv:
                enough = middle
            else:
                too_few = middle
        return enough

    def _variance(self, chances: Array, strata: Array, stands_for: Array) -> Array:
        """Hájek's (1964) variance for samples of fixed size in each stratum, without spread."""
        variance = np.zeros(len(self._residuals))
        for stratum in np.unique(strata):
            if (own := (strata == stratum) & (chances > 0) & (chances < 1)).any():
                weights = (stands_for * chances * (1 - chances))[own]
                expanded = self._residuals[:, own] / chances[own, None]
                expanded -= (weights @ expanded / weights.sum())[:, None]
                variance += np.mean(weights @ expanded**2, axis=1)
        return variance

    def _effect_of_spread(self, plots: int, rng: np.random.Generator) -> Array:
        """The variance of pivotal samples from the simulated cells, over Hájek's."""
        frame, rows = self._frame, self._rows
        chances = np.minimum(frame.chances(plots)[rows] * self._stands_for, 1.0)
        samples = (
            local_pivotal(chances, frame.points[rows], rng, groups=frame.zones[rows])
            for _ in range(_SAMPLES)
        )
        true = (chances > 0) @ self._residuals
        errors = np.array([1 / chances[own] @ self._residuals[:, own] - true for own in samples])
        unspread = self._variance(chances, np.zeros(len(rows)), np.ones(len(rows)))
        simulated = np.mean(errors**2, axis=(0, 2))
        return np.divide(simulated, unspread, out=np.ones(len(unspread)), where=unspread > 0)
