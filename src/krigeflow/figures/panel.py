"""One panel's letter, title, labels and ticks, fitted to the room that it is given."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, FixedLocator, FuncFormatter
from matplotlib.transforms import Bbox, offset_copy

from krigeflow.figures.text import SpacedTicks, along, height_of, length_for, width_of, wrap
from krigeflow.support.arrays import Array


class Lettering:
    """Sets a figure's texts in the user's words, and can break their lines again and again."""

    def __init__(self, size: float, reword: Callable[[str], str]) -> None:
        self.size, self.reword = size, reword
        self._texts: dict[Text, tuple[str, str]] = {}
        self._names: dict[Any, tuple[list[str], bool]] = {}

    def fit(self, text: Text, room: float, *, strict: bool = False) -> None:
        """Break the text into lines of at most ``room`` points."""
        whole, shown = self._texts.get(text, ("", ""))
        if text.get_text() != shown:
            whole = self.reword(text.get_text())
        text.set_text(wrap(whole, room, self.size, strict=strict))
        self._texts[text] = whole, text.get_text()

    def fit_axis(self, axis: Any, length: float, depth: float) -> float:
        """Fit the label and the ticks, and return the length that ticks with names need.

        Numbers are thinned out. Names are all kept: those that ran along the axis still do if
        they have room there, and the others stand out from it by at most ``depth``.
        """
        self.fit(axis.label, length)
        locator, formatter = axis.get_major_locator(), axis.get_major_formatter()
        named = isinstance(formatter, FixedFormatter | FuncFormatter)
        if not (named and isinstance(locator, FixedLocator)):
            if not isinstance(locator, SpacedTicks):
                axis.set_major_locator(SpacedTicks(locator, self.size))
            return 0.0
        ticks = list(locator())
        # Axes that are shared have one ticker between them.
        parallel = 0 if axis is axis.axes.xaxis else 90
        if axis.major not in self._names:
            turn = axis.get_major_ticks(1)[0].label1.get_rotation()
            names = list(map(self.reword, formatter.format_ticks(ticks)))
            self._names[axis.major] = names, turn == parallel
        (names, runs_along), places = self._names[axis.major], along(axis, ticks)
        if runs_along:
            slot = length * np.min(np.diff(np.sort(places)), initial=1) - self.size / 2
            lines = [wrap(name, slot, self.size) for name in names]
            widths = [width_of(each, self.size) + self.size / 4 for each in lines]
            if length_for(places, widths) <= length:
                axis.set_tick_params(labelrotation=parallel)
                axis.set_major_formatter(FixedFormatter(lines))
                return 0.0
        axis.set_tick_params(labelrotation=90 - parallel)
        lines = [wrap(name, depth, self.size) for name in names]
        axis.set_major_formatter(FixedFormatter(lines))
        return length_for(places, [height_of(each, self.size) for each in lines])


class Panel:
    """An Axes in a layout. Lengths are in points."""

    def __init__(self, ax: Any, letter: str, lettering: Lettering) -> None:
        self.ax, self._lettering = ax, lettering
        self.least_height = 0.0
        self._letter = ax.set_title(letter, loc="left", fontweight="bold")
        self._indent = width_of(letter, lettering.size) + 0.9 * lettering.size if letter else 0.0

    @property
    def box(self) -> Bbox:
        """Where the data are drawn."""
        return in_points(self.ax, self.ax.get_position().transformed(self.ax.figure.transFigure))

    @property
    def shape(self) -> float | None:
        """Height over width, where that is fixed, as it is for a map."""
        if self.ax.name == "3d":
            return 1.0
        if self.ax.get_aspect() == "auto" or self.ax.get_adjustable() != "box":
            return self.ax.get_box_aspect()
        return self.ax.get_aspect() * self.ax.get_data_ratio()

    @property
    def heading_height(self) -> float:
        """The height of the letter and the title."""
        size = self._lettering.size
        height = max(height_of(text.get_text(), size) for text in (self.ax.title, self._letter))
        return height and height + 0.3 * size

    def label_shared_axes(self, left: "Panel | None", below: "Panel | None") -> None:
        """Label an axis unless the neighbour on that side has the same one."""
        for name, other, side in (("x", below, "labelbottom"), ("y", left, "labelleft")):
            axis = getattr(self.ax, f"{name}axis")
            sharing = getattr(self.ax, f"get_shared_{name}_axes")().get_siblings(self.ax)
            if len(sharing) > 1:
                beside = other and other.ax in sharing and getattr(other.ax, f"{name}axis")
                words = axis.get_label_text().split()
                shown = not beside or words not in ([], beside.get_label_text().split())
                axis.set_tick_params(which="both", **{side: shown})
                for text in (axis.label, axis.offsetText):
                    text.set_visible(shown)

    def fit_text(self, cell_width: float, right: float) -> None:
        """Break lines and thin ticks for the present size. The title may reach ``right``."""
        ax, lettering, box = self.ax, self._lettering, self.box
        lettering.fit(ax.title, right - box.x0 - self._indent, strict=True)
        for text in ax.texts:
            lettering.fit(text, 0.7 * box.width)
        if ax.name == "3d":
            for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
                lettering.fit(axis.label, 0.6 * box.width)
            return
        lettering.fit_axis(ax.xaxis, box.width, 8 * lettering.size)
        self.least_height = lettering.fit_axis(ax.yaxis, box.height, 0.42 * cell_width)
        for bar in ax.child_axes:
            lettering.fit_axis(bar.yaxis, box.height, 0)

    def margins(self, renderer: Any) -> Array:
        """How far all but the heading reaches beyond the box: left, bottom, right and top."""
        ax, headings = self.ax, (self.ax.title, self._letter)
        if ax.name == "3d":
            # Labels in perspective find their places only as they are drawn.
            ax.draw(renderer)
        for text in headings:
            text.set_visible(False)
        extras = [each for each in (*ax.texts, *ax.child_axes) if each.get_in_layout()]
        whole = ax.get_tightbbox(renderer, bbox_extra_artists=extras)
        for text in headings:
            text.set_visible(True)
        return ((in_points(ax, whole).extents - self.box.extents) * [-1, -1, 1, 1]).clip(0)

    def place_heading(self, top: float) -> None:
        """Hang the letter, and after it the title, from a height above the box."""
        for text, indent in ((self._letter, 0.0), (self.ax.title, self._indent)):
            moved = offset_copy(self.ax.transAxes, self.ax.figure, indent, top, units="points")
            text.set(position=(0, 1), transform=moved, ha="left", va="top")


def in_points(artist: Any, box: Bbox) -> Bbox:
    """A box in pixels of the artist's figure, as points."""
    return Bbox(box.get_points() * 72 / artist.figure.dpi)
