"""What is wrong with a drawn figure, found from the boxes of what Matplotlib really draws.

It shares no code with the layout that it checks.
"""

from itertools import combinations
from unittest.mock import patch

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.text import Text

from krigeflow.figures import style

# A journal's column, in grey, and its page.
JOURNAL = [{"width_mm": 84, "font_size": 8, "colour": "grey"}, {"width_mm": 174}]


def assert_fits_a_journal(draw):
    """`draw` takes no argument, and returns a figure."""
    for settings in JOURNAL:
        with style.using(**settings):
            figure = draw()
        assert faults(figure, **settings) == [], settings


def faults(figure, width_mm=None, font_size=9, colour="colour"):
    canvas, texts = drawn(figure)
    panels = [ax for ax in figure.axes if ax.get_visible()]
    found = [*collisions(figure, canvas.get_renderer(), texts, panels), *lookalikes(figure)]
    if width_mm and abs(figure.get_figwidth() * 25.4 - width_mm) > 1e-6:
        found.append(f"the width is {figure.get_figwidth() * 25.4} mm")
    found += [f"{t.get_text()!r} has another size" for t in texts if t.get_fontsize() != font_size]
    letters = [ax.get_title("left") for ax in panels]
    if len(panels) > 1 and (not all(letters) or len(set(letters)) < len(panels)):
        found.append(f"the letters are {letters}")
    if min(ax.bbox.width for ax in panels) * 72 / figure.dpi < 4 * font_size:
        found.append("a panel is too narrow to read")
    pixels = np.asarray(canvas.buffer_rgba())[..., :3]
    if colour == "grey" and (np.abs(np.diff(pixels.astype(np.int16))) > 1).any():
        found.append("it has colour")
    if any((edge < 250).any() for edge in (pixels[[0, -1]], pixels[:, [0, -1]])):
        found.append("ink reaches the edge")
    return found


def drawn(figure):
    """The canvas, and the corners of each text on it. Ticks out of view have texts too."""
    canvas, texts, draw = FigureCanvasAgg(figure), {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            texts[text] = corners(text, renderer)

    with patch.object(Text, "draw", record):
        canvas.draw()
    return canvas, texts


def corners(text, renderer):
    """Of the text's own rectangle, which is slanted if the text is."""
    box, angle = Text.get_window_extent(text, renderer), text.get_rotation()
    if angle % 90 == 0:
        return outline(box)
    text.set_rotation(0)
    level = outline(Text.get_window_extent(text, renderer))
    text.set_rotation(angle)
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return (level - level.mean(0)) @ [[cos, sin], [-sin, cos]] + outline(box).mean(0)


def outline(box):
    return box.corners()[[0, 1, 3, 2]]


def overlap(a, b):
    """Two rectangles are apart if one of their sides' directions separates them."""
    for side in (*np.diff(a[:3], axis=0), *np.diff(b[:3], axis=0)):
        p, q = (each @ side / (np.linalg.norm(side) or 1) for each in (a, b))
        if min(p.max(), q.max()) - max(p.min(), q.min()) < 0.5:
            return False
    return True


def collisions(figure, renderer, texts, panels):
    for text, box in texts.items():
        if (box < 0).any() or (box > figure.bbox.size).any():
            yield f"{text.get_text()!r} is clipped"
    for (a, first), (b, second) in combinations(texts.items(), 2):
        if overlap(first, second):
            yield f"{a.get_text()!r} collides with {b.get_text()!r}"
    # Nothing covers a panel, a colour bar or a legend but what belongs inside it.
    flat = [ax for ax in panels if ax.name != "3d"]
    bars = [bar for ax in panels for bar in ax.child_axes] + figure.artists
    areas = {ax: getattr(ax, "texts", []) for ax in flat + bars}
    areas |= {legend: legend.findobj(Text) for legend in figure.findobj(Legend)}
    boxes = {area: outline(area.get_window_extent(renderer)) for area in areas}
    for area, own in areas.items():
        for text, box in texts.items():
            if text not in own and overlap(boxes[area], box):
                yield f"{text.get_text()!r} covers {area}"
    yield from (f"{a} covers {b}" for a, b in combinations(areas, 2) if overlap(boxes[a], boxes[b]))


def lookalikes(figure):
    """Entries of one legend that only their colours tell apart."""
    for key in style.layout_of(figure).keys.values():
        for (a, first), (b, second) in combinations(zip(key.labels, key.handles, strict=True), 2):
            if look(first) == look(second):
                yield f"{a!r} and {b!r} look alike in grey"


def look(handle):
    if isinstance(handle, BarContainer | ErrorbarContainer):
        handle = handle[0]
    if isinstance(handle, Line2D):
        dashes = handle.get_linestyle() != "None" and handle._unscaled_dash_pattern
        return handle.get_marker(), handle.get_markerfacecolor() in ("none", "white"), dashes
    if hasattr(handle, "get_sizes") and len(handle.get_sizes()):
        return handle.get_paths()[0].vertices.tolist()
    return type(handle), handle.get_hatch(), str(handle.get_linestyle())
