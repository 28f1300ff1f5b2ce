"""Figures of several responses of one survey."""

import re
from functools import partial
from graphlib import TopologicalSorter
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from krigeflow.figures import style
from krigeflow.figures.common import name_rows
from krigeflow.figures.totals.model import plots_panel

if TYPE_CHECKING:
    from krigeflow.totals.joint.fit import JointFit

_MOST_MAPS = 6


def _in_lines(name: str) -> str:
    """A long name breaks between its words, so that its box stays clear of the next."""
    return re.sub(r"(?<=[_ ])", "\n", name) if len(name) > 10 else name


def _edges(ax: Axes, amplitudes: pd.DataFrame) -> None:
    """The responses stand on a circle in causal order, so that no edge runs through one."""
    causes = amplitudes.groupby("effect", sort=False)["cause"].agg(list).to_dict()
    order = list(TopologicalSorter(causes).static_order())
    angles = np.pi / 2 + (0.5 - np.arange(len(order))) * 2 * np.pi / len(order)
    places = dict(zip(order, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    box = {"boxstyle": "round,pad=0.4", "facecolor": "0.94", "edgecolor": style.GREY}
    write = partial(ax.text, ha="center", va="center")
    nodes = {name: write(x, y, _in_lines(name), bbox=box) for name, (x, y) in places.items()}
    for row in amplitudes.to_dict("records"):
        start, end, size = places[row["cause"]], places[row["effect"]], row["estimate"]
        arrow = FancyArrowPatch(
            tuple(start),
            tuple(end),
            arrowstyle="-|>",
            mutation_scale=12,
            linewidth=0.6 + 2 * min(abs(size), 1),
            linestyle="--" if size < 0 else "-",
            color=style.line(0)["color"] if row["lower"] * row["upper"] > 0 else style.GREY,
            patchA=nodes[row["cause"]].get_bbox_patch(),
            patchB=nodes[row["effect"]].get_bbox_patch(),
            # Drawn after the boxes, whose sizes are known only then.
            zorder=4,
        )
        ax.add_patch(arrow)
        # Among more responses the edges cross, so only the other panel gives the numbers.
        if len(order) < 4:
            x, y = (start + end) / 2
            label = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}
            write(x, y, f"{size:.2f}".replace("-", "−"), bbox=label, zorder=5)
    ax.set(xlim=(-1.4, 1.4), ylim=(-1.2, 1.2))
    ax.set_axis_off()


def _intervals(ax: Axes, amplitudes: pd.DataFrame, level: float) -> None:
    rows, colour = np.arange(len(amplitudes)), style.line(0)["color"]
    ax.axvline(0, color="0.8", linewidth=0.6)
    ax.hlines(rows, amplitudes["lower"], amplitudes["upper"], color=colour)
    ax.plot(amplitudes["estimate"], rows, **style.marker(0))
    name_rows(ax, amplitudes["cause"] + " → " + amplitudes["effect"])
    ax.set(xlabel=f"Amplitude, with its {100 * level:g}% interval")


@style.styled
def graph(amplitudes: pd.DataFrame, level: float) -> Figure:
    """The graph from ``JointFit.amplitudes``, and their intervals."""
    height = 3.4 if len(amplitudes) > 1 else 1.5
    figure, (left, right) = style.panels(1, 2, size=(4.0, height), least=3.0)
    _edges(left, amplitudes)
    _intervals(right, amplitudes, level)
    return figure


@style.styled
def overview(fit: "JointFit") -> Figure:
    """The plots of the first responses, and any graph."""
    names, amplitudes = fit.model.response[:_MOST_MAPS], fit.amplitudes()
    figure, axes = style.panels_for(len(names) + 2 * bool(fit.graph), 2, size=(4.0, 3.3))
    for ax, name in zip(axes, names, strict=False):
        plots_panel(ax, fit.plots.dropna(subset=name), fit.model.coordinates, name, name)
    if fit.graph:
        _edges(axes[-2], amplitudes)
        _intervals(axes[-1], amplitudes, 0.95)
    return figure
