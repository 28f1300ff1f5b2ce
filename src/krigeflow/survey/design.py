"""How the plots were chosen, and so how much of the region each one stands for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krigeflow.problems import Flag, InputError
from krigeflow.support import columns, prose
from krigeflow.support.arrays import Array
from krigeflow.survey.periods import when
from krigeflow.survey.zones import Region, as_labels, labels_of

Design = Mapping[str, str]
"""``{"strata": column}``, ``{"weights": column}``, or nothing for plots that all count alike.

Beside the strata, ``"within": column`` makes them post-strata within estimation units.
"""

_NEEDED = "each row needs a stratum."
_MISSED = "stratum_missed"
_SINGLE = "Its total and its error lean on the other strata. Merge it with a like one."


def checked(design: Design | None) -> dict[str, str]:
    """The design as a plain dictionary."""
    if design is None:
        return {}
    if not (
        isinstance(design, Mapping)
        and set(design) in (set(), {"strata"}, {"strata", "within"}, {"weights"})
        and all(isinstance(name, str) for name in design.values())
    ):
        raise InputError(
            f"'design' is {design!r}, but must be {{'strata': column}}, with or without "
            "'within': column, or {'weights': column}."
        )
    return dict(design)


def efforts(table: pd.DataFrame, effort: str | None) -> Array:
    """The area or effort of each row: one, unless a column gives it."""
    if effort is None:
        return np.ones(len(table))
    values = columns.numbers(table, effort)
    columns.reject(table, effort, values <= 0, "an area or effort must be above zero.")
    return values


def stratum_labels(design: Design, table: pd.DataFrame) -> pd.Series:
    """Each row's stratum, which is one of its own in each estimation unit."""
    labels = labels_of(table, design["strata"], _NEEDED)
    if (unit := design.get("within")) is None:
        return labels
    return labels + f" in {unit} " + labels_of(table, unit, "each row needs an estimation unit.")


@dataclass(frozen=True)
class Sampling:
    """For each plot: the size of the region that it stands for, its own size, and its stratum.

    A plot's ``own`` size is zero unless it is a unit of the region. Post-strata have each plot's
    estimation unit in ``units``.
    """

    weights: Array
    own: Array
    strata: Array
    cell_strata: Array
    flags: tuple[Flag, ...] = ()
    units: Array | None = None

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
            return cls._stratified(design, plots, region, own, elsewhere, at)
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
        design: Design,
        plots: pd.DataFrame,
        region: Region,
        own: Array,
        elsewhere: pd.DataFrame | None,
        at: str,
    ) -> "Sampling":
        strata, names = pd.factorize(stratum_labels(design, plots))
        labels, unit = stratum_labels(design, region.cells), design.get("within")
        known = labels.isin(names if elsewhere is None else stratum_labels(design, elsewhere))
        where = f" of that row's '{unit}'" if unit else ""
        reason = (
            f"no plot lies in that stratum{where}. Check its spelling, or merge it with a like one."
        )
        columns.reject(region.cells, design["strata"], ~known.to_numpy(), reason)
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
        units = pd.factorize(as_labels(plots[unit]))[0] if unit else None
        return cls(weights[strata], own, strata, of_cells, tuple(flags), units)

    def among(self, measured: Array) -> "Sampling":
        """That of some of the plots, which take the weights of the rest of their strata."""
        strata, weights = self.strata[measured], self.weights[measured]
        every, kept = np.bincount(self.strata, self.weights), np.bincount(strata, weights)
        weights = weights * every[strata] / np.where(kept > 0, kept, 1.0)[strata]
        units = None if self.units is None else self.units[measured]
        return replace(self, weights=weights, own=self.own[measured], strata=strata, units=units)

    @property
    def corrections(self) -> Array:
        """At each plot, what multiplies its stratum's variance A² s² ÷ n of stratified sampling.

        One factor is for a finite population. The other is for post-strata, whose numbers of plots
        are random. It gives an estimation unit the variance A² ÷ n × Σ {W + (1 − W) ÷ n} s², where
        the strata have the shares W of its area (Bechtold and Patterson 2005).
        """
        sizes = np.bincount(self.strata, np.where(self.weights > 0, self.weights, np.inf))
        sizes = sizes[self.strata]
        finite = np.maximum(1 - np.bincount(self.strata, self.own)[self.strata] / sizes, 0.0)
        if self.units is None:
            return finite
        counts, counted = np.bincount(self.strata)[self.strata], self.weights > 0
        n, area = (np.bincount(self.units, each)[self.units] for each in (counted, self.weights))
        with np.errstate(divide="ignore", invalid="ignore"):
            share = sizes / area
            return np.where(
                counted, finite * counts * (share + (1 - share) / n) / (n * share**2), 1
            )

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
        return float(squares @ self.corrections)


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
    known, own = (stratum_labels(design, each) for each in (plots, table))
    return pd.Index(sorted(known.unique())).get_indexer(own)
