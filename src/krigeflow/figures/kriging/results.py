"""What kriging predicts: maps with their standard errors, simulations and blocks."""

import numpy as np
import pandas as pd
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from krigeflow.arrays import Array
from krigeflow.figures import maps
from krigeflow.figures.kriging.labels import PLAIN, Labels
from krigeflow.figures.style import BLUE, RED, UNCERTAINTY, panels, styled, with_unit
from krigeflow.kriging import KrigingFit

SIMULATIONS_SHOWN = 4
_MOST_SITES, _MOST_PLACES, _MOST_ZONES = 2000, 20, 40


@styled
def predictions(
    fit: KrigingFit,
    targets: pd.DataFrame,
    predicted: pd.DataFrame,
    labels: Labels = PLAIN,
    places: pd.DataFrame | None = None,
) -> Figure:
    """Maps of the ``mean`` and the ``se`` at the targets, with the sites and the named places."""
    coordinates, label = fit.model.coordinates, labels.response(fit)
    if coordinates.y is None:
        figure, ax, order = _transect(fit, targets, label)
        x, line = targets[coordinates.x].iloc[order], predicted.iloc[order]
        ax.fill_between(x, line["lower"], line["upper"], alpha=0.25, linewidth=0)
        ax.plot(x, line["mean"], color=BLUE)
        return figure
    tables = [targets, fit.sites, targets.iloc[:0] if places is None else places]
    # Placed together, so that all fall on the same side of the date line.
    together = maps.positions(pd.concat([each[coordinates.names] for each in tables]), coordinates)
    xy, sites, marks = np.split(together, np.cumsum([len(targets), len(fit.sites)]))
    figure, (left, right) = panels(
        1,
        2,
        size=_panel_size(together, labels.degrees or coordinates.geographic),
        sharex=True,
        sharey=True,
    )
    maps.paint(left, xy, predicted["mean"].to_numpy(), label=f"Predicted {label}")
    error = with_unit("Standard error", labels.unit)
    maps.paint(right, xy, predicted["se"].to_numpy(), label=error, cmap=UNCERTAINTY)
    if len(sites) <= _MOST_SITES:
        right.plot(*sites.T, "o", markersize=1.6, color="black", markeredgewidth=0)
    names = [] if places is None else list(places.get("name", [""] * len(places)))
    for ax in (left, right):
        for position, name in list(zip(marks, names, strict=True))[:_MOST_PLACES]:
            _mark(ax, position, str(name))
        maps.frame(ax, coordinates, degrees=labels.degrees)
        ax.label_outer()
    return figure


def _panel_size(xy: Array, degrees: bool) -> tuple[float, float]:
    """Wide enough that the map's height limits it, which leaves room for the colour bar."""
    width, height = np.ptp(xy, axis=0)
    if degrees:
        width *= np.cos(np.radians(xy[:, 1].mean()))
    return 4.3, 0.5 + 2.7 * float(np.clip(height / (width or 1.0), 0.5, 1.5))


def _mark(ax: Axes, position: Array, name: str) -> None:
    ax.plot(*position, "o", markersize=5, markerfacecolor="white", markeredgecolor="black")
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    ax.annotate(name, tuple(position), (5, 3), textcoords="offset points", path_effects=halo)


def _transect(fit: KrigingFit, targets: pd.DataFrame, label: str) -> tuple[Figure, Axes, Array]:
    """A panel with the sites on their line, and the order of the targets along it."""
    figure, (ax,) = panels(size=(6.5, 3.0))
    x = fit.model.coordinates.x
    ax.plot(fit.sites[x], fit.sites[fit.model.response], "k.", markersize=3, zorder=3)
    ax.set(xlabel=x, ylabel=label)
    return figure, ax, np.argsort(targets[x].to_numpy())


@styled
def simulations(
    fit: KrigingFit, targets: pd.DataFrame, draws: Array, labels: Labels = PLAIN
) -> Figure:
    """The first few conditional simulations, on one colour scale."""
    coordinates, label = fit.model.coordinates, labels.response(fit)
    shown = draws[:, :SIMULATIONS_SHOWN]
    if coordinates.y is None:
        figure, ax, order = _transect(fit, targets, label)
        ax.plot(targets[coordinates.x].iloc[order], shown[order], linewidth=0.8)
        return figure
    xy, count = maps.positions(targets, coordinates), shown.shape[1]
    shape = (2, 2) if count == 4 else (1, count)
    width, height = _panel_size(xy, labels.degrees or coordinates.geographic)
    figure, axes = panels(
        *shape,
        size=(width - 0.7, height),
        sharex=True,
        sharey=True,
    )
    for number, (ax, values) in enumerate(zip(axes, shown.T, strict=True), start=1):
        maps.paint(ax, xy, values, label=label, vmin=shown.min(), vmax=shown.max())
        maps.frame(ax, coordinates, degrees=labels.degrees)
        ax.set_title(f"Draw {number}")
        if number % shape[1]:
            ax.child_axes[0].set_visible(False)
        ax.label_outer()
    return figure


@styled
def blocks(table: pd.DataFrame, label: str) -> Figure:
    """The mean of each zone with its interval, and its ``truth`` where the table has one."""
    means = table[table["statistic"] == "mean"].head(_MOST_ZONES)
    figure, (ax,) = panels(size=(5.0, 1.2 + 0.22 * len(means)))
    rows = np.arange(len(means))
    ax.hlines(rows, means["lower"], means["upper"], color=BLUE)
    ax.plot(means["estimate"], rows, "o", color=BLUE, markersize=4, label="Estimate and interval")
    if "truth" in means:
        ax.plot(means["truth"], rows, "x", color=RED, label="Truth")
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    ax.set_yticks(rows, means["zone"])
    ax.set(xlabel=f"Mean {label}", ylabel="Zone", ylim=(len(means) - 0.5, -0.5))
    return figure
