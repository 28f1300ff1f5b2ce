"""The look that all figures share, and the one way to save them."""

from collections.abc import Callable, Iterable
from functools import wraps
from os import PathLike
from typing import Any, ParamSpec, TypeVar

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.figure import Figure

from krigeflow.figures.fonts import add_fallbacks
from krigeflow.support.atomic import atomic_path

# The colour-blind-safe palette of Okabe and Ito.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)
GREY = "#6E6E6E"
SEQUENTIAL, UNCERTAINTY, DIVERGING = "viridis", "magma_r", "RdBu_r"

_RC: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 8),
    "font.size": 9,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    # A column name may hold dollar signs. Labels use Unicode in place of mathtext.
    "text.parse_math": False,
}

P = ParamSpec("P")
R = TypeVar("R")


def styled(draw: Callable[P, R]) -> Callable[P, R]:
    """Run ``draw`` in the shared style, and leave the caller's Matplotlib settings alone."""

    @wraps(draw)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        with matplotlib.rc_context(_RC):
            return draw(*args, **kwargs)

    return wrapper


class _Figure(Figure):
    """Finds fonts for its text, and shows itself in a notebook even without pyplot."""

    def draw(self, renderer: Any) -> None:
        add_fallbacks(self)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        from io import BytesIO

        buffer = BytesIO()
        styled(self.savefig)(buffer, format="png", dpi=110)
        return buffer.getvalue()


def panels(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (3.5, 3.0), **options: Any
) -> tuple[Figure, list[Any]]:
    """A figure and its axes in reading order; ``size`` is one panel's, in inches."""
    figure = _Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, list(np.ravel(figure.subplots(rows, columns, squeeze=False, **options)))


def with_unit(label: str, unit: str | None) -> str:
    """An axis label."""
    return f"{label} ({unit})" if unit and not label.endswith(f"({unit})") else label


def plain_log_axis(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers, since the style turns mathtext off."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axis.set_minor_formatter(NullFormatter())


@styled
def save(figure: Figure, paths: Iterable[str | PathLike[str]]) -> None:
    """Write the figure to each path, in the format of its suffix and without a time stamp."""
    # Laid out once: savefig would do it again for each path, which takes longer than drawing.
    figure.draw_without_rendering()
    box, layout = figure.get_tightbbox().padded(0.1), figure.get_layout_engine()
    figure.set_layout_engine(None)
    try:
        for path in paths:
            with atomic_path(path) as temporary:
                metadata = {"CreationDate": None} if temporary.suffix == ".pdf" else None
                figure.savefig(temporary, metadata=metadata, bbox_inches=box)
    finally:
        figure.set_layout_engine(layout)
