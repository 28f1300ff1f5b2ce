"""Pieces that several figures use."""

from collections.abc import Collection
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.dates import AutoDateFormatter, AutoDateLocator
from matplotlib.ticker import FuncFormatter
from scipy import special

from krigeflow.figures.style import BLUE, GREY, with_unit
from krigeflow.support.arrays import Array


def distance_axis(ax: Axes, unit: str) -> None:
    """Label the horizontal axis as a distance, in kilometres if it is in metres."""
    if unit == "m":
        unit = "km"
        ax.xaxis.set_major_formatter(FuncFormatter(lambda metres, _: f"{metres / 1000:.10g}"))
    ax.set_xlabel(with_unit("Distance", unit))


def date_axis(ax: Axes) -> None:
    """Label the horizontal axis with dates, each no longer than it need be."""
    locator = AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set(major_locator=locator, major_formatter=AutoDateFormatter(locator))


def name_rows(ax: Axes, names: Collection[str]) -> None:
    """Label the vertical axis with a name for each of the rows 0, 1, …, from the top down."""
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)


def qq_plot(ax: Axes, values: Array, label: str) -> None:
    """Sorted values against normal quantiles, in the 95% band of an independent sample."""
    rank = np.arange(1, len(values) + 1)
    low, expected, high = (
        special.ndtri(special.betaincinv(rank, rank[::-1], level)) for level in (0.025, 0.5, 0.975)
    )
    ax.fill_between(expected, low, high, color="0.88", linewidth=0, rasterized=True)
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=GREY, linewidth=0.8)
    ax.plot(expected, np.sort(values), ".", color=BLUE, markersize=3, rasterized=True)
    ax.set(xlabel="Standard normal quantile", ylabel=label)


def skewed_scale(values: Array) -> dict[str, Any]:
    """Colour options for amounts: a square-root scale from zero, so that a peak hides nothing."""
    return {"norm": PowerNorm(0.5, vmin=0.0, vmax=float(np.max(values)) or 1.0)}
