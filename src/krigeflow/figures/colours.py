"""The palette, and how what has been drawn in it takes the user's colours, or shades of grey."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import Collection
from matplotlib.colors import LinearSegmentedColormap, to_rgba_array
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text

# The colour-blind-safe palette of Okabe and Ito.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = PALETTE
# More is darker, on a diverging scale too. It starts short of white, which means no value.
_RAMP = LinearSegmentedColormap.from_list("light_to_dark", ["0.9", "0.05"])
_LUMA = np.array([0.299, 0.587, 0.114])  # ITU-R BT.601
_COLOURS = {
    Line2D: ("color", "markerfacecolor", "markeredgecolor"),
    Patch: ("facecolor", "edgecolor"),
    Collection: ("facecolor", "edgecolor"),
    Text: ("color",),
}


def nth_colour(k: int, own: Sequence[str] | None) -> str:
    """That of the k-th series. A user's ``own`` palette may be longer than ours."""
    colours = [*PALETTE, *(own or ())[len(PALETTE) :]]
    return colours[k % len(colours)]


def recolour(root: Artist, own: Sequence[str]) -> None:
    """Give whatever has the k-th colour of our palette the user's k-th."""
    ours = to_rgba_array(PALETTE)[:, :3]
    theirs = to_rgba_array([own[k % len(own)] for k in range(len(PALETTE))])[:, :3]
    # All are read first, since a marker's colour may follow that of its line.
    for artist, name, colours in list(_plain_colours(root)):
        rows, places = np.nonzero(np.isclose(colours[:, None, :3], ours).all(axis=2))
        if len(rows):
            colours[rows, :3] = theirs[places]
            _set(artist, name, colours)


def _plain_colours(root: Artist) -> Iterator[tuple[Artist, str, Any]]:
    """Each colour that comes from no scale, with its artist and its property."""
    for kind, names in _COLOURS.items():
        for artist in root.findobj(kind):
            for name in () if _has_scale(artist) else names:
                yield artist, name, to_rgba_array(getattr(artist, f"get_{name}")()).copy()


def _set(artist: Artist, name: str, colours: Any) -> None:
    artist.set(**{name: colours if isinstance(artist, Collection) else tuple(colours[0])})


def to_grey(root: Artist) -> None:
    """Give every colour scale one grey ramp, and every other colour its own lightness."""
    for artist in root.findobj(_has_scale):
        scaled: Any = artist
        if _is_coloured(scaled.get_cmap()(np.linspace(0, 1, 5))):
            scaled.set_cmap(_RAMP)
    for artist, name, colours in _plain_colours(root):
        if _is_coloured(colours):
            # A thin line needs more contrast than an area.
            darker = 0.6 if isinstance(artist, Line2D | Text) else 1.0
            colours[:, :3] = darker * (colours[:, :3] @ _LUMA)[:, None]
            _set(artist, name, colours)


def _has_scale(artist: Artist) -> bool:
    return isinstance(artist, Collection | AxesImage) and artist.get_array() is not None


def _is_coloured(rgba: Any) -> bool:
    return bool(np.ptp(rgba[:, :3], axis=1).any())
