"""Fonts: the chosen one, and others for the characters that it lacks."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from krigeflow.problems import InputError, suggest
from krigeflow.support.progress import logger


def require_font(name: str) -> None:
    """Raise unless a font of this family is installed, or it is a generic one such as ``serif``."""
    names = {font.name for font in _installed()} | font_manager.font_family_aliases
    if name.lower() not in {each.lower() for each in names}:
        raise InputError(f"The 'font' '{name}' is not installed. {suggest(name, sorted(names))}")


def add_fallbacks(root: Artist) -> None:
    """Give each text the installed fonts that it needs, and warn of what none of them has."""
    for axes in root.axes if isinstance(root, Figure) else ():
        # The labels of categories get their text only when they are asked for.
        axes.get_xticklabels()
        axes.get_yticklabels()
    for text in root.findobj(Text):
        if not text.get_text().isascii():
            text.set_fontfamily(families_for(text.get_text(), text.get_fontproperties()))


def families_for(words: str, font: font_manager.FontProperties) -> list[str]:
    """The font's own families, and then those that have the characters which it lacks."""
    lacking = {c for c in words if c.isprintable()} - _characters(str(font_manager.findfont(font)))
    return list(dict.fromkeys([*font.get_family(), *_families_with(frozenset(lacking))]))


@cache
def _characters(path: str) -> frozenset[str]:
    return frozenset(map(chr, FT2Font(path).get_charmap()))


@cache
def _families_with(characters: frozenset[str]) -> tuple[str, ...]:
    families, fonts = [], _installed()
    while characters and (font := next(fonts, None)):
        with suppress(OSError, RuntimeError):
            face = FT2Font(font.fname)
            if found := {c for c in characters if face.get_char_index(ord(c))}:
                families.append(font.name)
                characters -= found
    if characters:
        logger.warning(
            "Warning: no installed font has %s, so the figure shows boxes there. Install one, "
            "such as Noto Sans CJK for Chinese, and draw the figures again.",
            " ".join(sorted(characters)),
        )
    return tuple(families)


def _installed() -> Iterator[font_manager.FontEntry]:
    manager = font_manager.fontManager
    # Matplotlib lists the fonts once, and misses those that are installed later.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, NotImplementedError):
            manager.addfont(path)
    # The Last Resort font has a box for every character.
    usable = (
        font for font in manager.ttflist if "lastresort" not in font.name.lower().replace(" ", "")
    )
    yield from sorted(usable, key=lambda font: ("Sans" not in font.name, font.name, font.fname))
