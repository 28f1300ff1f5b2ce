"""Totals and maps over time."""

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from krigeflow.field.times import Times
from krigeflow.figures import maps
from krigeflow.figures.common import skewed_scale
from krigeflow.figures.style import BLUE, ORANGE, SEQUENTIAL, panels, styled, with_unit
from krigeflow.geometry import Coordinates

_MOST_MAPS = 16


@styled
def series(estimates: pd.DataFrame, *, response: str, unit: str, level: float) -> Figure:
    """The total at each time with its interval, beside the design's own estimate and any truth."""
    figure, (ax,) = panels(size=(6.4, 3.8))
    times = Times(estimates, "time")
    dated = times.year > 1
    design = "stratified" if (estimates["method"] == "stratified").any() else "sample_mean"
    nudge = 0.12 * np.min(np.diff(times.numbers), initial=np.ptp(times.numbers) or 1.0)
    marks = {
        "bootstrap": (f"Estimate, with its {level:.0%} interval", BLUE, "o", 0.0),
        design: ("The design's own estimate", ORANGE, "s", nudge),
        "truth": ("True total", "black", "x", -nudge),
    }
    for method, (label, colour, marker, shift) in marks.items():
        if not (rows := estimates[estimates["method"] == method]).empty:
            errors = np.abs(rows[["lower", "upper"]].to_numpy().T - rows["estimate"].to_numpy())
            x = times.of(rows) + shift
            ax.errorbar(x, rows["estimate"], errors, fmt=marker, color=colour, ms=4, label=label)
    if dated:
        ax.xaxis_date()
    elif len(times.numbers) <= 10:
        ax.set_xticks(times.numbers, times.labels.astype(str))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    ax.set(xlabel="Time", ylabel=with_unit(f"Total of {response}", unit), ylim=(0, None))
    ax.set_xmargin(0.1)
    figure.legend(loc="outside lower center", ncols=3)
    return figure


@styled
def maps_by_time(
    cells: pd.DataFrame, predicted: pd.DataFrame, coordinates: Coordinates, unit: str
) -> Figure:
    """Each cell's mean on one scale, at each time or at evenly spread ones."""
    xy, mean = maps.positions(cells, coordinates), predicted["mean"].to_numpy()
    rows = list(predicted.groupby("time").indices.items())
    rows = [
        rows[k] for k in np.unique(np.linspace(0, len(rows) - 1, _MOST_MAPS).round().astype(int))
    ]
    across = int(np.ceil(np.sqrt(len(rows))))
    figure, axes = panels(
        -(-len(rows) // across), across, size=(3.0, 2.8), sharex=True, sharey=True
    )
    scale = skewed_scale(mean)
    for ax, (time, own) in zip(axes, rows, strict=False):
        maps.paint(ax, xy[own], mean[own], label=None, **scale)
        maps.frame(ax, coordinates)
        ax.set_title(str(time).removesuffix(" 00:00:00"))
        ax.label_outer()
    for ax in axes[len(rows) :]:
        ax.set_visible(False)
    colours = ScalarMappable(scale["norm"], SEQUENTIAL)
    figure.colorbar(colours, ax=list(axes), label=with_unit("Mean", unit), shrink=0.6)
    return figure
