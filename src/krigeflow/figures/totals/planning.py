"""The next survey: its expected error, and its plots."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from krigeflow.figures import maps, style
from krigeflow.figures.style import GREY, panels, styled
from krigeflow.geometry import Coordinates

_MOST_PANELS = 12


@styled
def precision(table: pd.DataFrame, target: float | None) -> Figure:
    """Each design's expected error against the number of plots, for the first responses."""
    responses = list(table.groupby("response", sort=False))[:_MOST_PANELS]
    size = (5.2, 3.6) if len(responses) == 1 else (3.2, 2.8)
    figure, axes = style.panels_for(len(responses), size=size)
    for ax, (response, rows) in zip(axes, responses, strict=True):
        for k, (design, own) in enumerate(rows.groupby("design", sort=False)):
            look = style.marker(k) | style.line(k)
            ax.plot(own["plots"], own["cv"], label=str(design).capitalize(), **look)
        if target is not None:
            ax.axhline(target, color=GREY, linewidth=0.8, label="Target")
        ax.set(xscale="log", xlabel="Plots", ylabel="Expected error of the total", ylim=(0, None))
        ax.set_title(str(response))
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        style.plain_log_axis(ax.xaxis)
    style.legend(figure)
    return figure


@styled
def chosen_plots(cells: pd.DataFrame, coordinates: Coordinates) -> Figure:
    """Each cell's ``chance``, and those that are ``chosen``."""
    figure, (ax,) = panels(size=(5.2, 4.6))
    xy, chosen = maps.positions(cells, coordinates), cells["chosen"].to_numpy()
    chances = cells["chance"].to_numpy()
    highest = chances[chances < 1].max(initial=0.0) or 1.0
    maps.paint(ax, xy, chances, label="Chance of being chosen", vmin=0, vmax=highest)
    ax.plot(*xy[chosen].T, "o", **maps.SITES)
    ax.set_title(f"{chosen.sum():,} planned plots")
    maps.frame(ax, coordinates)
    return figure
