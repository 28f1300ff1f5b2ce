"""How the plots were chosen, and so how much of the region each one stands for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from krigeflow.problems import Flag, InputError
from krigeflow.support import columns
from krigeflow.support.arrays import Array
from krigeflow.survey.zones import Region, labels_of

Design = Mapping[str, str]
"""``{"strata": column}``, ``{"weights": column}``, or nothing for plots that all count alike."""

_SINGLE = "The spread in it is taken from the other strata. Merge it with a like one."


def checked(design: Design | None) -> dict[str, str]:
    """The design as a plain dictionary."""
    if design is None:
        return {}
    if not (
        isinstance(design, Mapping)
        and list(design) in ([], ["strata"], ["weights"])
        and all(isinstance(name, str) for name in design.values())
    ):
        raise InputError(
            f"'design' is {design!r}, but must be {{'strata': column}} or {{'weights': column}}."
        )
    return dict(design)


@dataclass(frozen=True)
class Sampling:
    """For each plot: the size of the region that it stands for, its own size, and its stratum.

    A plot's ``own`` size is zero unless it is a unit of the region.
    """

    weights: Array
    own: Array
    strata: Array
    cell_strata: Array
    flags: tuple[Flag, ...] = ()

    @classmethod
    def of(
        cls,
        design: Design,
        plots: pd.DataFrame,
        region: Region,
        *,
        elsewhere: pd.DataFrame | None = None,
    ) -> "Sampling":
        """The sampling of the region: its cells, and any plots that it counts.

        A cell needs a plot in its stratum, or else the stratum −1 and one among ``elsewhere``.
        """
        own, cells = region.own_weights(plots), region.cells
        if "strata" in design:
            return cls._stratified(design["strata"], plots, region, own, elsewhere)
        relative = np.ones(len(plots))
        if "weights" in design:
            relative = columns.numbers(plots, design["weights"])
            reason = "a design weight must be above zero. It is 1 ÷ the chance of being chosen."
            columns.reject(plots, design["weights"], relative <= 0, reason)
        size = region.cell_weights.sum() + own.sum()
        strata, of_cells = (np.zeros(len(table), dtype=int) for table in (plots, cells))
        return cls(relative * size / relative.sum(), own, strata, of_cells)

    @classmethod
    def _stratified(
        cls,
        name: str,
        plots: pd.DataFrame,
        region: Region,
        own: Array,
        elsewhere: pd.DataFrame | None,
    ) -> "Sampling":
        reason = "each row needs a stratum."
        strata, names = pd.factorize(labels_of(plots, name, reason))
        labels = labels_of(region.cells, name, reason)
        known = labels.isin(names if elsewhere is None else labels_of(elsewhere, name, reason))
        reason = "no plot lies in that stratum. Check its spelling, or merge it with a like one."
        columns.reject(region.cells, name, ~known.to_numpy(), reason)
        of_cells, counts = names.get_indexer(labels), np.bincount(strata)
        unmeasured = np.bincount(of_cells + 1, region.cell_weights, len(names) + 1)[1:]
        flags = [
            Flag("single_plot", f"The stratum '{each}' has only one plot. {_SINGLE}")
            for each in names[(counts == 1) & (unmeasured > 0)]
        ]
        weights = (unmeasured + np.bincount(strata, own)) / counts
        return cls(weights[strata], own, strata, of_cells, tuple(flags))

    @property
    def unmeasured(self) -> Array:
        """The part of each weight that stands for units other than the plot."""
        return np.maximum(self.weights - self.own, 0.0)

    @property
    def freedom(self) -> int:
        """The degrees of freedom of :meth:`variance`."""
        return max(len(self.strata) - len(np.unique(self.strata)), 1)

    def stratum_means(self, values: Array) -> Array:
        """At each plot, the weighted mean of its stratum."""
        sizes = np.bincount(self.strata, self.weights)
        sums = np.bincount(self.strata, self.weights * values)
        return (sums / np.where(sizes > 0, sizes, 1.0))[self.strata]

    def variance(self, residuals: Array) -> float:
        """The variance of Σ weights × residuals over repeated samples."""
        counts = np.bincount(self.strata)[self.strata]
        terms = self.weights * residuals
        squares = (terms - np.bincount(self.strata, terms)[self.strata] / counts) ** 2
        squares *= counts / np.maximum(counts - 1, 1)
        divisor = np.where(self.weights > 0, self.weights, np.inf)
        if (single := counts == 1).any():
            pooled = np.mean((squares / divisor**2)[~single]) if not single.all() else np.nan
            squares[single] = pooled * self.weights[single] ** 2
        measured = np.bincount(self.strata, self.own) / np.bincount(self.strata, divisor)
        return float(squares @ (1 - measured[self.strata]))
