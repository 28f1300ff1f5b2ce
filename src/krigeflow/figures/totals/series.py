"""Totals and maps over time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, StrMethodFormatter

from krigeflow.field.times import Times
from krigeflow.figures import maps, style
from krigeflow.figures.common import date_axis, skewed_scale
from krigeflow.figures.style import BLUE, ORANGE, panels, styled, with_unit
from krigeflow.figures.text import SpacedTicks
from krigeflow.figures.totals.labels import METHODS, total_label
from krigeflow.geometry import Coordinates

_MOST_MAPS = 16


@styled
def series(estimates: pd.DataFrame, *, response: str, unit: str, level: float) -> Figure:
    """The total at each time with its interval, beside one without a model, and any truth."""
    figure, (ax,) = panels(size=(6.4, 3.8))
    times = Times(estimates, "time")
    design = "stratified" if (estimates["method"] == "stratified").any() else "sample_mean"
    nudge = 0.12 * np.min(np.diff(times.numbers), initial=np.ptp(times.numbers) or 1.0)
    marks = {
        "bootstrap": (BLUE, "o", 0.0),
        design: (ORANGE, "s", nudge),
        "truth": ("black", "x", -nudge),
    }
    for method, (colour, marker, shift) in marks.items():
        if not (rows := estimates[estimates["method"] == method]).empty:
            errors = np.abs(rows[["lower", "upper"]].to_numpy().T - rows["estimate"].to_numpy())
            x, label = times.of(rows) + shift, METHODS[method]
            ax.errorbar(x, rows["estimate"], errors, fmt=marker, color=colour, ms=4, label=label)
    time_axis(ax, times)
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    ax.set(ylabel=total_label(response, unit), ylim=(0, None))
    style.legend(figure, title=f"Bars are {100 * level:g}% intervals")
    return figure


def time_axis(ax: Axes, times: Times) -> None:
    """Label the horizontal axis with dates, or with as many of the times as fit."""
    if times.year > 1:
        date_axis(ax)
    else:
        names = dict(zip(times.numbers, times.labels.astype(str), strict=True))
        ax.xaxis.set_major_formatter(lambda time, _: names.get(time, ""))
        size = style.layout_of(ax).settings.font_size
        ax.xaxis.set_major_locator(SpacedTicks(FixedLocator(list(names)), size))
    ax.set_xlabel("Time")
    ax.set_xmargin(0.1)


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
    figure, axes = style.panels_for(
        len(rows), 4, size=(2.8, 2.8), least=1.1, sharex=True, sharey=True
    )
    scale = skewed_scale(mean)
    for ax, (time, own) in zip(axes, rows, strict=True):
        painted = maps.paint(ax, xy[own], mean[own], label=None, **scale)
        ax.set_title(str(time).removesuffix(" 00:00:00"))
    for ax in axes:
        maps.frame(ax, coordinates)
    style.colour_bar(figure, painted, with_unit("Mean", unit))
    return figure
