"""Maps in true aspect, of scattered sites and of cells."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from krigeflow.figures.style import SEQUENTIAL, colour_bar, layout_of, with_unit
from krigeflow.geometry import Coordinates
from krigeflow.support.arrays import Array
from krigeflow.support.progress import logger

_MOST_DOTS, _PIXELS = 1500, 600
# Height over width. A flatter map has no room for its colour bar, and a taller none for its ticks.
_FLATTEST, _TALLEST = 0.45, 1.8
HALO = [patheffects.withStroke(linewidth=2.2, foreground="white")]
SITES: dict[str, Any] = {"color": "black", "markersize": 2.4, "mec": "white", "mew": 0.3}
"""Dots that show on any colour of a map."""


def positions(table: pd.DataFrame, coordinates: Coordinates) -> Array:
    """Where the rows go on a map. A region across the date line stays in one piece."""
    xy = coordinates.values(table)
    if coordinates.y is None:
        return np.column_stack([xy, np.zeros(len(xy))])
    if coordinates.geographic and np.ptp(xy[:, 0] % 360) < np.ptp(xy[:, 0]) - 1e-9:
        xy[:, 0] %= 360
    return xy


def frame(ax: Axes, coordinates: Coordinates, *, degrees: bool = False) -> None:
    """Label a finished map, and give it the user's outlines and its true aspect.

    ``degrees`` says that the coordinates are longitude and latitude although they have no CRS.
    """
    if coordinates.y is None:
        ax.set(xlabel=coordinates.x, yticks=[], box_aspect=_FLATTEST)
        ax.spines["left"].set_visible(False)
        return
    if layout_of(ax).settings.outlines:
        # Imported late, since it loads the readers of files.
        from krigeflow.figures import outlines

        outlines.draw(ax, coordinates.crs or ("EPSG:4326" if degrees else None))
    if degrees or coordinates.geographic:
        ax.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
        ax.set_aspect(1 / np.cos(np.radians(np.clip(np.mean(ax.get_ylim()), -80, 80))))
    else:
        unit = Coordinates(crs=coordinates.crs).unit
        if unit == "m":
            unit = "km"
            for axis in (ax.xaxis, ax.yaxis):
                axis.set_major_formatter(FuncFormatter(lambda metres, _: f"{metres / 1000:.10g}"))
        names = ("Easting", "Northing") if coordinates.crs else coordinates.names
        ax.set(xlabel=with_unit(names[0], unit), ylabel=with_unit(names[1], unit))
        ax.set_aspect("equal")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    shape = float(ax.get_aspect()) * ax.get_data_ratio()
    view = ax.viewLim.expanded(max(shape / _TALLEST, 1), max(_FLATTEST / shape, 1))
    ax.set(xlim=view.intervalx, ylim=view.intervaly)


def name_places(ax: Axes, xy: Array, names: Iterable[str]) -> None:
    """Mark places, and put each name on the first side where it is clear of the rest."""
    ax.plot(*xy.T, "o", markersize=4.5, markerfacecolor="white", markeredgecolor="black", zorder=4)
    texts = [
        ax.annotate(name, place, (0, 0), textcoords="offset points", path_effects=HALO, zorder=5)
        for name, place in zip(names, xy, strict=True)
        if name
    ]
    sides = [(x, y) for y in (0, 1, -1) for x in (1, -1, 0) if x or y]

    def place(renderer: Any) -> None:
        taken: list[Any] = []
        for text in texts:
            text.set_visible(True)
            for x, y in sides:
                ha, va = ("center", "left", "right")[x], ("center", "bottom", "top")[y]
                text.set(position=(4 * x, 4 * y), ha=ha, va=va)
                box = text.get_window_extent(renderer)
                if all(
                    ax.bbox.contains(*end) for end in box.get_points()
                ) and not box.count_overlaps(taken):
                    taken.append(box.padded(1))
                    break
            else:
                text.set_visible(False)
        if left_out := [text.get_text() for text in texts if not text.get_visible()]:
            logger.warning(
                "Warning: the map has no room to name %s, and only marks the place. A larger "
                "'width_mm' or a smaller 'font_size' under 'figures' would help.",
                ", ".join(left_out).replace("\n", " "),
            )

    for text in texts:
        text.set_in_layout(False)
    layout_of(ax).finishers.append(place)


def scatter(ax: Axes, xy: Array, area: float, **look: Any) -> Any:
    """Markers of this ``area`` on a map of 8 cm, which grow and shrink with the map."""
    dots = ax.scatter(xy[:, 0], xy[:, 1], s=area, rasterized=True, **look)
    layout_of(ax).finishers.append(
        lambda _: dots.set_sizes([area * (max(ax.bbox.size) / ax.figure.dpi * 2.54 / 8) ** 2])
    )
    return dots


def paint(
    ax: Axes, xy: Array, values: Array, *, label: str | None, dots: bool = False, **colours: Any
) -> Any:
    """Colour the places by value: as an image if they are many or on a grid, or else as dots."""
    colours.setdefault("cmap", SEQUENTIAL)
    (xs, column), (ys, row) = _grid_axis(xy[:, 0]), _grid_axis(xy[:, 1])
    if not dots and min(len(xs), len(ys)) > 2 and len(xs) * len(ys) <= 6 * len(xy):
        image = np.full((len(ys), len(xs)), np.nan)
        image[row, column] = values
        artist: Any = ax.pcolormesh(xs, ys, image, rasterized=True, **colours)
    elif not dots and len(xy) > _MOST_DOTS and np.ptp(xy, axis=0).all():
        artist = ax.pcolormesh(*_nearest_image(xy, values), rasterized=True, **colours)
    else:
        # A rim keeps the palest dots apart from the paper.
        rim = {"linewidths": 0.2 if len(xy) <= _MOST_DOTS else 0, "edgecolors": "0.35"}
        area = float(np.clip(12_000 / len(xy), 0.3, 30))
        artist = scatter(ax, xy, area, c=values, **rim, **colours)
    if label is not None:
        colour_bar(ax, artist, label)
    return artist


def _nearest_image(xy: Array, values: Array) -> tuple[Array, Array, Array]:
    """Pixels with the value of a place close by, as for a raster that is turned by its CRS."""
    from scipy.spatial import KDTree

    tree = KDTree(xy)
    # Enough to reach the corners of a cell that is three times as long as it is wide.
    reach = 0.6 * np.median(tree.query(xy[:: len(xy) // _MOST_DOTS], k=[9])[0])
    xs, ys = np.linspace(xy.min(axis=0) - reach, xy.max(axis=0) + reach, _PIXELS).T
    reach = max(reach, np.hypot(xs[1] - xs[0], ys[1] - ys[0]) / 2)
    nearest = tree.query(np.dstack(np.meshgrid(xs, ys)), distance_upper_bound=reach)[1]
    return xs, ys, np.append(values, np.nan)[nearest]


def _grid_axis(values: Array) -> tuple[Array, Array]:
    """Evenly spaced grid lines and each value's line; no lines if the values are irregular."""
    distinct = np.unique(values)
    none = np.empty(0), np.empty(0, dtype=int)
    if len(distinct) < 2:
        return none
    steps = round(np.ptp(distinct) / np.median(np.diff(distinct)))
    position = (values - distinct[0]) / np.ptp(distinct) * steps
    if steps > 4 * len(distinct) or np.abs(position - position.round()).max() > 0.05:
        return none
    return np.linspace(distinct[0], distinct[-1], steps + 1), position.round().astype(int)
