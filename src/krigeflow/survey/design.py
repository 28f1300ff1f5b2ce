"""How the plots were chosen, and so how much of the region each one stands for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from krigeflow.problems import Flag, InputError
from krigeflow.support import columns, prose
from krigeflow.support.arrays import Array
from krigeflow.survey.periods import when
from krigeflow.survey.zones import Region, labels_of

Design = Mapping[str, str]
"""``{"strata": column}``, ``{"weights": column}``, or nothing for plots that all count alike."""

_NEEDED = "each row needs a stratum."
_MISSED = "stratum_missed"
_SINGLE = "Its total and its error lean on the other strata. Merge it with a like one."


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
        at: str = "",
    ) -> "Sampling":
        """The sampling of the region: its cells, and any plots that it counts.

        A cell needs a plot in its stratum, or else the stratum −1 and one among ``elsewhere``.
        ``at`` tells the time in a message.
        """
        own, cells = region.own_weights(plots), region.cells
        if "strata" in design:
            return cls._stratified(design["strata"], plots, region, own, elsewhere, at)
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
        at: str,
    ) -> "Sampling":
        strata, names = pd.factorize(labels_of(plots, name, _NEEDED))
        labels = labels_of(region.cells, name, _NEEDED)
        known = labels.isin(names if elsewhere is None else labels_of(elsewhere, name, _NEEDED))
        reason = "no plot lies in that stratum. Check its spelling, or merge it with a like one."
        columns.reject(region.cells, name, ~known.to_numpy(), reason)
        of_cells, counts = names.get_indexer(labels), np.bincount(strata)
        unmeasured = np.bincount(of_cells + 1, region.cell_weights, len(names) + 1)[1:]
        flags = [
            Flag("single_plot", f"The stratum '{each}' has only one plot{at}. {_SINGLE}")
            for each in names[(counts == 1) & (unmeasured > 0)]
        ]
        if len(missed := labels[(of_cells < 0) & (region.cell_weights > 0)].unique()):
            message = (
                f"No plot lies in the stratum {prose.listed(missed)}{at}. Its total there takes "
                "its level at other times to have moved as the other strata did. So that time's "
                "total, and any change to or from it, is in part an assumption."
            )
            flags.append(Flag(_MISSED, message))
        weights = (unmeasured + np.bincount(strata, own)) / counts
        return cls(weights[strata], own, strata, of_cells, tuple(flags))

    @property
    def unmeasured(self) -> Array:
        """The part of each weight that stands for units other than the plot."""
        return np.maximum(self.weights - self.own, 0.0)

    @property
    def misses_a_stratum(self) -> bool:
        """Whether the weights leave out a stratum that has no plot."""
        return any(flag.code == _MISSED for flag in self.flags)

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


def samplings(
    design: Design, plots: pd.DataFrame, region: Region, periods: Sequence[Array]
) -> list[Sampling | None]:
    """That of each part of the region, whose plots are these rows. ``None`` where it has none."""
    return [
        Sampling.of(design, plots.iloc[rows], part, elsewhere=plots, at=when(region, k))
        if len(rows)
        else None
        for k, (part, rows) in enumerate(zip(region.parts, periods, strict=True))
    ]


def stratum_codes(design: Design, table: pd.DataFrame, plots: pd.DataFrame) -> Array:
    """Each row's position among the sorted strata of the plots, or −1 if it is in none of them."""
    if "strata" not in design:
        return np.zeros(len(table), dtype=int)
    known, own = (labels_of(each, design["strata"], _NEEDED) for each in (plots, table))
    return pd.Index(sorted(known.unique())).get_indexer(own)
