"""How the variables depend on each other: graph, interaction functions, cross-correlations."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from krigeflow.causal import CausalFit, CausalModel, transects
from krigeflow.causal.graph import causal_order
from krigeflow.figures import style
from krigeflow.figures.causal.fields import measurements
from krigeflow.figures.causal.labels import Labels, warn
from krigeflow.figures.common import qq_plot
from krigeflow.support.arrays import Array

_SOURCES = {"prior": style.GREY, "posterior": style.BLUE, "estimate": style.BLUE}


def _draw_graph(ax: Axes, model: CausalModel, labels: Labels) -> None:
    """The variables on a line in causal order; an edge that skips a variable arches over it."""
    order = [model.names[k] for k in causal_order(model.names, model.edges)]
    box = {"boxstyle": "round,pad=0.5", "facecolor": "0.94", "edgecolor": style.GREY}
    nodes = {
        name: ax.text(k, 0, fill(labels.name(name), 14), ha="center", va="center", bbox=box)
        for k, name in enumerate(order)
    }
    for (cause, effect), function in model.edges.items():
        a, b = order.index(cause), order.index(effect)
        bend = 0.0 if b - a == 1 else -0.3
        arrow = FancyArrowPatch(
            (a, 0), (b, 0), arrowstyle="-|>", connectionstyle=f"arc3,rad={bend}"
        )
        arrow.set(mutation_scale=12, color=style.BLUE, zorder=4)
        arrow.set(patchA=nodes[cause].get_bbox_patch(), patchB=nodes[effect].get_bbox_patch())
        ax.add_patch(arrow)
        text, height = function.name.replace("_", "\n" if bend == 0 else " "), -bend * (b - a) / 2
        ax.text(
            (a + b) / 2, height + 0.02, text, ha="center", va="bottom", size=7, color=style.BLUE
        )
    ax.set(xlim=(-0.4, len(order) - 0.6), ylim=(-0.2, 0.15 * len(order)), aspect="equal")
    ax.set_axis_off()


@style.styled
def graph(model: CausalModel, labels: Labels) -> Figure:
    """The directed acyclic graph, with each edge's interaction."""
    count = len(model.names)
    figure, (ax,) = style.panels(size=(2.2 * count, 0.5 + 0.35 * count))
    _draw_graph(ax, model, labels)
    return figure


@style.styled
def interaction(
    curves: pd.DataFrame, fit: CausalFit, labels: Labels, landmarks: Mapping[str, Sequence[float]]
) -> Figure:
    """Medians and quartiles from ``CausalFit.interaction``; ``landmarks`` are the line's ends."""
    edges = list(curves.groupby(["cause", "effect"], sort=False))
    figure, axes = style.panels(len(edges), 1, size=(5.5, 3.1))
    for ax, ((cause, effect), table) in zip(axes, edges, strict=True):
        ax.axhline(0, color="0.8", linewidth=0.6)
        for source, own in table.groupby("source", sort=False):
            lag, colour = own["lag"], _SOURCES[source]
            quartiles = own[["lower_quartile", "upper_quartile"]].to_numpy()
            ax.fill_between(lag, *quartiles.T, color=colour, alpha=0.2, linewidth=0)
            ax.plot(lag, quartiles, "--", color=colour, linewidth=0.7)
            ax.plot(lag, own["median"], color=colour, label=source.capitalize())
        if landmarks:
            marks = [0, np.linalg.norm(transects.line(fit.estimates, *landmarks.values())[1])]
            top = ax.secondary_xaxis("top")
            top.set_xticks(marks, list(landmarks), fontsize=8)
            top.spines["top"].set_visible(False)
            outward = ("right", "left")
            for text, side in zip(top.get_xticklabels(), outward, strict=True):
                text.set_horizontalalignment(side)
            for lag in marks:
                ax.axvline(lag, color="black", linewidth=0.5, linestyle=":")
        ax.set_title(f"{labels.name(cause)} → {labels.name(effect)}", loc="left")
        ax.set(xlabel=labels.lag("Lag h from the effect to the cause", fit.model.coordinates))
        ax.set(ylabel="Interaction b(h)", xmargin=0)
        ax.locator_params(axis="x", nbins=7)
        ax.legend(title="Median, quartiles", title_fontsize=8)
    return warn(figure, curves["flags"].unique())


def _cross_correlations(
    ax: Axes, fit: CausalFit, positions: Array, matrix: Array, labels: Labels
) -> None:
    names, middle = [labels.name(name) for name in fit.model.names], len(positions) // 2
    ax.axhline(0, color="0.8", linewidth=0.6)
    ax.axvline(0, color="0.8", linewidth=0.6)
    for q, r in combinations(range(len(names)), 2):
        label = fill(f"{names[q]} at s, {names[r]} at s\xa0+\xa0h", 42)
        (line,) = ax.plot(positions, matrix[q, middle, r], label=label)
        label = "The other way round" if len(names) == 2 else ""
        ax.plot(positions, matrix[r, middle, q], "--", color=line.get_color(), label=label)
    ax.set(xlabel=labels.lag("Lag h", fit.model.coordinates), ylabel="Cross-correlation", xmargin=0)
    ax.locator_params(axis="x", nbins=5)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), fontsize=8, borderaxespad=0.2)


@style.styled
def covariance(fit: CausalFit, labels: Labels) -> Figure:
    """The joint correlation matrix along a line, and the cross-correlations at its centre."""
    positions, matrix = transects.correlations(fit.estimates)
    figure, (left, right) = style.panels(1, 2, size=(4.2, 3.7))
    count = len(matrix)
    image = left.imshow(
        matrix.reshape(count * len(positions), -1),
        cmap=style.DIVERGING,
        vmin=-1,
        vmax=1,
        extent=(0, count, count, 0),
    )
    for k in range(1, count):
        left.axhline(k, color="black", linewidth=0.5)
        left.axvline(k, color="black", linewidth=0.5)
    names = [fill(labels.name(name), 32 // count) for name in fit.model.names]
    left.set_xticks(np.arange(count) + 0.5, names)
    left.set_yticks(np.arange(count) + 0.5, names, rotation=90, va="center")
    left.tick_params(length=0)
    left.spines[:].set_visible(True)
    span = labels.length(np.ptp(positions), fit.model.coordinates)
    left.set(xlabel="Position u", ylabel="Position s", title=f"Each block spans {span}")
    figure.colorbar(image, cax=left.inset_axes((1.03, 0, 0.04, 1)), label="Correlation")
    _cross_correlations(right, fit, positions, matrix, labels)
    return warn(figure, (flag.code for flag in fit.flags))


@style.styled
def overview(fit: CausalFit) -> Figure:
    """For each variable its data and its leave-one-site-out errors; then how they are joined."""
    labels, names, left_out = Labels(), fit.model.names, fit.cross_validate().dropna()
    figure, axes = style.panels(len(names) + 1, 2, size=(4.2, 2.9))
    for name, left, right in zip(names, axes[::2], axes[1::2], strict=False):
        measurements(left, fit.sites, name, fit.model.coordinates, labels)
        own = left_out[left_out["variable"] == name]
        errors = ((own["observed"] - own["mean"]) / own["se"]).to_numpy()
        qq_plot(right, errors, "Standardised error, site left out")
    _draw_graph(axes[-2], fit.model, labels)
    if len(names) > 1:
        _cross_correlations(axes[-1], fit, *transects.correlations(fit.estimates), labels)
    else:
        axes[-1].remove()
    return warn(figure, (flag.code for flag in fit.flags))
