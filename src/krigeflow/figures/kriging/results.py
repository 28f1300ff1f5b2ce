"""What kriging predicts: maps with their standard errors, simulations and blocks."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from krigeflow.figures import maps, style
from krigeflow.figures.common import date_axis, name_rows
from krigeflow.figures.kriging.labels import PLAIN, Labels
from krigeflow.figures.style import (
    BLUE,
    RED,
    SEQUENTIAL,
    UNCERTAINTY,
    panels,
    styled,
    with_unit,
)
from krigeflow.kriging import KrigingFit
from krigeflow.support.arrays import Array

SIMULATIONS_SHOWN = 4
_MOST_SITES, _MOST_PLACES, _MOST_ZONES, _MOST_TIMES = 2000, 20, 40, 6
_MOST_SERIES = 12


@styled
def predictions(
    fit: KrigingFit,
    targets: pd.DataFrame,
    predicted: pd.DataFrame,
    labels: Labels = PLAIN,
    places: pd.DataFrame | None = None,
) -> Figure:
    """Maps of the ``mean`` and the ``se`` at the targets, with the sites and the named places.

    With time, each of up to six times has a row, and all share their scales.
    """
    coordinates, label = fit.model.coordinates, labels.response(fit)
    if fit.times:
        targets = fit.times.spread(targets, predicted["time"].drop_duplicates().tolist())
    moments = _moments(fit, targets, _MOST_TIMES)
    if coordinates.y is None:
        figure, ax = _transect(fit, label)
        for k, (title, rows, _) in enumerate(moments):
            look = style.line(k)
            order = rows[np.argsort(targets[coordinates.x].to_numpy()[rows])]
            x, line = targets[coordinates.x].iloc[order], predicted.iloc[order]
            ax.fill_between(
                x, line["lower"], line["upper"], color=look["color"], alpha=0.25, linewidth=0
            )
            ax.plot(x, line["mean"], label=title, **look)
        if fit.times:
            style.legend(ax)
        return figure
    places = targets.iloc[:0] if places is None else places.drop_duplicates(coordinates.names)
    # Placed together, so that all fall on the same side of the date line.
    tables = [each[coordinates.names] for each in (targets, fit.sites, places)]
    together = maps.positions(pd.concat(tables), coordinates)
    xy, sites, marks = np.split(together, np.cumsum([len(targets), len(fit.sites)]))
    figure, axes = panels(len(moments), 2, size=(4.0, 3.3), least=2.4, sharex=True, sharey=True)
    shown = predicted.iloc[np.concatenate([rows for _, rows, _ in moments])]
    layers = [
        ("mean", f"Predicted {label}", SEQUENTIAL),
        ("se", with_unit("Standard error", labels.unit), UNCERTAINTY),
    ]
    for k, (title, rows, measured) in enumerate(moments):
        for ax, (name, words, colours) in zip(axes[2 * k :], layers, strict=False):
            scale = {"cmap": colours, "vmin": shown[name].min(), "vmax": shown[name].max()}
            maps.paint(ax, xy[rows], predicted[name].to_numpy()[rows], label=words, **scale)
            ax.set_title(title)
        if len(dots := sites[measured]) <= _MOST_SITES:
            axes[2 * k + 1].plot(*dots.T, "o", **maps.SITES)
    names = list(map(str, places.get("name", [""] * len(places))))
    for ax in axes:
        maps.name_places(ax, marks[:_MOST_PLACES], names[:_MOST_PLACES])
        maps.frame(ax, coordinates, degrees=labels.degrees)
    return figure


def _moments(fit: KrigingFit, targets: pd.DataFrame, most: int) -> list[tuple[str, Array, Array]]:
    """For some times, evenly spread back from the last: a title, its targets and its sites."""
    if (times := fit.times) is None:
        return [("", np.arange(len(targets)), np.arange(len(fit.sites)))]
    numbers, names = times.distinct(targets)
    of_targets, of_sites = times.of(targets), times.of(fit.sites)
    return [
        (
            f"{times.column} {names.astype(str)[k]}",
            np.flatnonzero(of_targets == numbers[k]),
            np.flatnonzero(of_sites == numbers[k]),
        )
        for k in np.unique(np.linspace(len(numbers) - 1, 0, most).round().astype(int))
    ]


def _transect(fit: KrigingFit, label: str) -> tuple[Figure, Axes]:
    """A panel with the sites on their line."""
    figure, (ax,) = panels(size=(6.5, 3.0))
    x = fit.model.coordinates.x
    ax.plot(fit.sites[x], fit.sites[fit.model.response], "k.", markersize=3, zorder=3)
    ax.set(xlabel=x, ylabel=label)
    return figure, ax


@styled
def simulations(
    fit: KrigingFit, targets: pd.DataFrame, draws: Array, labels: Labels = PLAIN
) -> Figure:
    """The first few conditional simulations, on one colour scale; with time, at the last."""
    coordinates, label = fit.model.coordinates, labels.response(fit)
    targets = fit.times.spread(targets) if fit.times else targets
    ((when, rows, _),) = _moments(fit, targets, 1)
    targets, shown = targets.iloc[rows], draws[rows, :SIMULATIONS_SHOWN]
    if coordinates.y is None:
        figure, ax = _transect(fit, label)
        order = np.argsort(targets[coordinates.x].to_numpy())
        ax.set_title(when)
        for k, values in enumerate(shown[order].T):
            look = style.line(k, linewidth=0.8, label=f"Draw {k + 1}")
            ax.plot(targets[coordinates.x].iloc[order], values, **look)
        style.legend(ax)
        return figure
    xy, count = maps.positions(targets, coordinates), shown.shape[1]
    figure, axes = style.panels_for(count, size=(3.2, 3.2), least=1.4, sharex=True, sharey=True)
    for number, (ax, values) in enumerate(zip(axes, shown.T, strict=True), start=1):
        painted = maps.paint(ax, xy, values, label=None, vmin=shown.min(), vmax=shown.max())
        maps.frame(ax, coordinates, degrees=labels.degrees)
        ax.set_title(f"Draw {number}" + (when and f", {when}"))
    style.colour_bar(figure, painted, label)
    return figure


@styled
def blocks(table: pd.DataFrame, label: str) -> Figure:
    """The mean of each zone with its interval, and its ``truth`` where the table has one."""
    means = table[table["statistic"] == "mean"]
    if "time" in means:
        return _series(means, label)
    means = means.head(_MOST_ZONES)
    figure, (ax,) = panels(size=(5.0, 1.2 + 0.22 * len(means)))
    rows = np.arange(len(means))
    ax.hlines(rows, means["lower"], means["upper"], color=BLUE)
    ax.plot(means["estimate"], rows, "o", color=BLUE, markersize=4, label="Estimate and interval")
    if "truth" in means:
        ax.plot(means["truth"], rows, "x", color=RED, label="Truth")
        style.legend(ax)
    name_rows(ax, means["zone"])
    ax.set(xlabel=f"Mean {label}", ylabel="Zone")
    return figure


def _series(means: pd.DataFrame, label: str) -> Figure:
    """The means by time, with a panel for each of the first zones."""
    zones = list(means.groupby("zone", sort=False))[:_MOST_SERIES]
    figure, axes = style.panels_for(
        len(zones), size=(3.4, 2.6), least=1.8, sharex=True, sharey=True
    )
    for ax, (zone, rows) in zip(axes, zones, strict=True):
        time = rows["time"]
        if not pd.api.types.is_numeric_dtype(time):
            time = pd.to_datetime(time)
            date_axis(ax)
        elif (time % 1 == 0).all():
            ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        ax.vlines(time, rows["lower"], rows["upper"], color=BLUE)
        ax.plot(time, rows["estimate"], "o", color=BLUE, markersize=4, label="Estimate")
        if "truth" in rows:
            ax.plot(time, rows["truth"], "x", color=RED, label="Truth")
        ax.set(title=f"Zone {zone}", xlabel="Time", ylabel=f"Mean {label}")
    if "truth" in means:
        style.legend(figure)
    return figure
