"""Arrange panels in as many columns as a figure's width holds, and let its height follow.

Matplotlib's own layouts take the grid and the height as given, and leave long text as it is.
Lengths here are in points.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count, product
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import LayoutEngine
from matplotlib.legend import Legend
from matplotlib.transforms import Bbox

from krigeflow.config.figures import MM_PER_INCH, FigureSettings
from krigeflow.figures.fonts import add_fallbacks
from krigeflow.figures.grey import to_grey
from krigeflow.figures.panel import Lettering, Panel, in_points
from krigeflow.figures.text import height_of, rewording, width_of, wrap
from krigeflow.support.arrays import Array

# Panels get lower, as far as they can, so that a figure of a given width fits a journal's page.
_PAGE_HEIGHT = 230 / MM_PER_INCH * 72
_EDGE, _MOST_PASSES = 3.0, 10


@dataclass(frozen=True)
class Key:
    """The entries of a legend."""

    handles: list[Any]
    labels: list[str]
    title: str


class Layout(LayoutEngine):
    """From the top: the figure's title, the panels, a colour bar, a legend and a warning."""

    _adjust_compatible = _colorbar_gridspec = False

    def __init__(
        self,
        axes: list[Any],
        columns: int,
        size: tuple[float, float],
        least_width: float,
        settings: FigureSettings,
    ) -> None:
        super().__init__()
        self.axes, self.settings = axes, settings
        self.keys: dict[Any, Key] = {}
        """By the Axes, or the figure, under which each stands."""
        self.bar: Any = None
        """The Axes of a colour bar that all panels share."""
        self.least_heights: dict[Any, float] = {}
        self.finishers: list[Callable[[Any], None]] = []
        """Called with a renderer once the panels have their places."""
        self._columns, self._size, self._least_width = columns, size, least_width
        self._em = settings.font_size
        self._lettering = Lettering(self._em, rewording(settings.labels))
        self._legends: dict[Any, Legend] = {}
        self._arranged: object = None

    def execute(self, fig: Figure) -> None:
        """Before each drawing: arrange again, at its present size, a figure that was changed."""
        if self._arranged != self._state(fig):
            self.arrange(fig, height=72 * fig.get_figheight())

    def _state(self, figure: Figure) -> object:
        texts = [text for ax in self.axes for text in (ax.title, ax.xaxis.label, ax.yaxis.label)]
        return tuple(figure.get_size_inches()), [text.get_text() for text in texts + figure.texts]

    def arrange(self, figure: Figure, height: float | None = None) -> None:
        """Place everything, and set the figure's height unless one is given."""
        if self.settings.colour == "grey":
            to_grey(figure)
        renderer = RendererAgg(1, 1, figure.dpi)
        rows = self._rows(72 * figure.get_figwidth())
        panels = [panel for row in rows for panel in row]
        margins = {panel: self._em * np.array([4, 3, 0, 0.5]) for panel in panels}
        # Margins set the panels' sizes, which break the lines, which change the margins.
        for turn in range(_MOST_PASSES):
            before = [panel.least_height + panel.heading_height for panel in panels]
            for panel, cell in self._place(figure, rows, margins, renderer, height).items():
                panel.fit_text(self._cell_width(figure, rows), cell.x1)
            add_fallbacks(figure)
            found = {panel: panel.margins(renderer) for panel in panels}
            if turn > 1:
                # From here on margins only grow, so that two sets cannot take turns for ever.
                found = {panel: np.maximum(found[panel], margins[panel]) for panel in panels}
            after = [panel.least_height + panel.heading_height for panel in panels]
            if before == after and all(np.abs(found[p] - margins[p]).max() < 1 for p in panels):
                break
            margins = found
        for finish in self.finishers:
            finish(renderer)
        self._arranged = self._state(figure)

    def _rows(self, width: float) -> list[list[Panel]]:
        """The lettered panels, in the fewest rows that fit, and those as even as can be."""
        axes = [ax for ax in self.axes if ax.get_visible()]
        letters = _letters() if len(axes) > 1 else iter([""])
        panels = [Panel(ax, next(letters), self._lettering) for ax in axes]
        most = int(np.clip(width // self._least_width, 1, self._columns))
        across = -(-len(panels) // -(-len(panels) // most))
        for k, panel in enumerate(panels):
            left = panels[k - 1] if k % across else None
            panel.label_shared_axes(left, panels[k + across] if k + across < len(panels) else None)
        return [panels[k : k + across] for k in range(0, len(panels), across)]

    @staticmethod
    def _cell_width(figure: Figure, rows: list[list[Panel]]) -> float:
        return 72 * figure.get_figwidth() / len(rows[0])

    def _place(
        self,
        figure: Figure,
        rows: list[list[Panel]],
        margins: dict[Panel, Array],
        renderer: Any,
        height: float | None,
    ) -> dict[Panel, Bbox]:
        """Move everything to its place, given the margins. Returns each panel's cell."""
        gap, width = self._em, 72 * figure.get_figwidth()
        sides = np.zeros((len(rows), len(rows[0]), 4))
        for r, row in enumerate(rows):
            sides[r, : len(row)] = [margins[panel] for panel in row]
        (lefts, rights), (bottoms, tops) = sides.max(0).T[::2], sides.max(1).T[1::2]
        spare = width - 2 * _EDGE - (lefts + rights + gap).sum() + gap
        inner = max(spare / len(lefts), self._em)
        cells = lefts + inner + rights
        starts = _EDGE + np.cumsum(cells + gap) - cells - gap

        tops = tops + [max(panel.heading_height for panel in row) for row in rows]
        keys = [
            max(self._legend(p.ax, room, renderer) for p, room in zip(row, cells, strict=False))
            for row in rows
        ]
        title, warning = (self._fit_line(text, width) for text in _outer_texts(figure))
        bar, key = self._bar_height(width), self._legend(figure, width - 2 * _EDGE, renderer)
        around = (tops + bottoms + keys + gap).sum() - gap + title + bar + key + warning + 2 * _EDGE
        heights = self._heights(rows, inner, self._cell_width(figure, rows), around, height)
        if height is None:
            height = around + heights.sum()
            figure.set_figheight(height / 72)

        def at(*lengths: float) -> Any:
            return tuple(np.array(lengths) / np.resize([width, height], len(lengths)))

        placed, y = {}, height - _EDGE - title
        for r, row in enumerate(rows):
            top, y = y - tops[r], y - tops[r] - heights[r] - bottoms[r]
            for c, panel in enumerate(row):
                w = min(inner, heights[r] / panel.shape) if panel.shape else inner
                h = w * panel.shape if panel.shape else heights[r]
                middle = starts[c] + lefts[c] + inner / 2
                panel.ax.set_position(at(middle - w / 2, top - h, w, h))
                panel.place_heading(tops[r])
                placed[panel] = Bbox.from_bounds(starts[c], y, cells[c], top - y)
                if legend := self._legends.get(panel.ax):
                    half = in_points(legend, legend.get_window_extent(renderer)).width / 2
                    x = np.clip(middle, starts[c] + half, starts[c] + cells[c] - half)
                    legend.set_bbox_to_anchor(at(x, y - gap / 2), figure.transFigure)
            y -= keys[r] + gap
        if self.bar:
            self.bar.set_position(at(0.15 * width, y - 0.8 * gap, 0.7 * width, 0.8 * gap))
        if legend := self._legends.get(figure):
            legend.set_bbox_to_anchor(at(width / 2, y + gap / 2 - bar), figure.transFigure)
        levels = (height - _EDGE, y + gap / 2 - bar - key)
        for text, level in zip(_outer_texts(figure), levels, strict=True):
            if text:
                text.set(position=at(width / 2, level), va="top")
        return placed

    def _heights(
        self, rows: list[list[Panel]], inner: float, cell: float, around: float, total: float | None
    ) -> Array:
        """Each row's height, within a ``total`` of which ``around`` is taken by text."""
        usual = (self._size[1] - 4.5 * self._em) * np.clip(cell / self._size[0], 0.8, 1.25)

        def wanted(panel: Panel) -> float:
            return min(inner * panel.shape, 1.3 * usual) if panel.shape else usual

        def needed(panel: Panel) -> float:
            own = self.least_heights.get(panel.ax, 0.0)
            return max(panel.least_height, own, min(wanted(panel), 8 * self._em))

        least = np.array([max(map(needed, row)) for row in rows])
        heights = np.maximum([max(map(wanted, row)) for row in rows], least)
        if total is not None:
            return heights * max(total - around, self._em) / heights.sum()
        excess, slack = around + heights.sum() - _PAGE_HEIGHT, heights - least
        if self.settings.width_mm and excess > 0:
            return heights - slack * excess / max(slack.sum(), excess)
        return heights

    def _fit_line(self, text: Any, width: float) -> float:
        """Fit a text that spans the figure, and return the height that it takes."""
        if text is None:
            return 0.0
        self._lettering.fit(text, width - 2 * _EDGE)
        return height_of(text.get_text(), text.get_fontsize()) + self._em / 2

    def _bar_height(self, width: float) -> float:
        if self.bar is None:
            return 0.0
        self._lettering.fit_axis(self.bar.xaxis, 0.7 * width, 0)
        return 3 * self._em + 11 + height_of(self.bar.get_xlabel(), self._em)

    def _legend(self, owner: Any, room: float, renderer: Any) -> float:
        """Build the owner's legend in as few rows as fit, and return the height that it takes."""
        if (key := self.keys.get(owner)) is None:
            return 0.0
        if owner in self._legends:
            self._legends[owner].remove()
        em, reword = self._em, self._lettering.reword
        labels = [wrap(reword(label), room - 3 * em, em, strict=True) for label in key.labels]
        widths = np.array([width_of(label, em) + 4 * em for label in labels])
        fitting = (
            across
            for across in (-(-len(labels) // down) for down in range(1, len(labels)))
            if sum(map(max, np.array_split(widths, across))) - em <= room
        )
        legend = self._legends[owner] = owner.legend(
            key.handles,
            labels,
            title=wrap(reword(key.title), room, em),
            ncols=next(fitting, 1),
            loc="upper center",
            **{"handlelength": 2.3, "handletextpad": 0.5, "columnspacing": 1.2},
            **{"borderpad": 0, "borderaxespad": 0, "labelspacing": 0.3},
        )
        if self.settings.colour == "grey":
            to_grey(legend)
        add_fallbacks(legend)
        return in_points(legend, legend.get_window_extent(renderer)).height + em / 2


def _outer_texts(figure: Figure) -> list[Any]:
    """The figure's ``suptitle`` and its ``supxlabel``, each ``None`` if it has none."""
    return [
        next((text for text in figure.texts if words and text.get_text() == words), None)
        for words in (figure.get_suptitle(), figure.get_supxlabel())
    ]


def _letters() -> Iterator[str]:
    for length in count(1):
        yield from (f"({''.join(each)})" for each in product(ascii_lowercase, repeat=length))
