"""A study's figures and tables in reading order, and ready to stand in a page."""

import base64
import csv
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from io import BytesIO
from itertools import islice
from pathlib import Path

from PIL import Image

from krigeflow.report import official_table
from krigeflow.report.summary import Exhibit, StudySummary
from krigeflow.support import prose
from krigeflow.support.prose import with_minus

MAX_ROWS = 200

# A study's parts, with the files that each takes, in order. The last takes what is left.
_PARTS = {
    "Results": (
        *("totals.csv", "ratios.csv", "change.csv", "design_totals.png"),
        *("places.csv", "blocks.csv", "comparison.csv", "summary.csv"),
        *("total.png", "blocks.png", "comparison.png", "performance_*.png", "distribution.csv"),
        *("selection.csv", "curves.png", "nested_loop.png"),
    ),
    "Maps": ("predictions*.png", "simulations.png", "plots.png", "data.png", "design.png"),
    "Checks": (
        *("checks.*", "estimates.csv", "validation*", "accuracy.csv", "recovery.csv"),
        *("resolution.csv", "residuals_by_time.csv", "traces*", "zip_*.png"),
    ),
    "Model": ("candidates.csv", "effects.png", "parameters.csv", "*.png", "*"),
}
# Only differences between these matter, so they keep two decimals however large they are.
_CRITERIA = {"log_likelihood", "aic", "delta_aic", "dic"}
_NUMBER = re.compile(r"-?(inf|(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?)")
_MOST_DIGITS_AS_WRITTEN = 7
_PIXELS_PER_INCH, _MOST_DPI = 120, 200


@dataclass(frozen=True)
class Picture:
    """A figure as a data URI, with the size at which to show it."""

    exhibit: Exhibit
    uri: str
    width: int
    height: int


@dataclass(frozen=True)
class Grid:
    """The first rows of a table as text. ``total`` counts all of its rows.

    Estimates that are ``rounded`` have no more digits than their errors warrant.
    """

    exhibit: Exhibit
    header: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    total: int
    rounded: bool = False


def parts(summary: StudySummary, folder: Path) -> dict[str, list[Picture | Grid]]:
    """The study's exhibits under their headings: results, maps, checks, and then the model."""
    left = [*summary.figures, *summary.tables]
    sorted_out: dict[str, list[Picture | Grid]] = {}
    for heading, patterns in _PARTS.items():
        for pattern in patterns:
            for exhibit in [each for each in left if fnmatch(Path(each.file).name, pattern)]:
                left.remove(exhibit)
                if exhibit in summary.figures:
                    figure = picture(exhibit, folder, exact=heading == "Maps")
                    sorted_out.setdefault(heading, []).append(figure)
                elif (table := grid(exhibit, folder)).rows:
                    sorted_out.setdefault(heading, []).append(table)
    return sorted_out


def picture(exhibit: Exhibit, folder: Path, *, exact: bool = False) -> Picture:
    """The figure in 256 colours, which takes a third of the bytes, unless it must be ``exact``.

    Values are read off a map's colours, and fewer of them would put false edges into it.
    """
    content = (folder / exhibit.file).read_bytes()
    with Image.open(BytesIO(content)) as image:
        dpi = round(image.info.get("dpi", [_PIXELS_PER_INCH])[0])
        width, height = (round(side * _PIXELS_PER_INCH / dpi) for side in image.size)
        if dpi > _MOST_DPI or not exact:
            # A figure that was drawn for print would make the page too large to mail.
            image.thumbnail((image.width * _MOST_DPI / dpi, image.height * _MOST_DPI / dpi))
            (image if exact else _in_few_colours(image)).save(buffer := BytesIO(), "PNG")
            content = buffer.getvalue()
    data = base64.b64encode(content).decode()
    return Picture(exhibit, f"data:image/png;base64,{data}", width, height)


def _in_few_colours(image: Image.Image) -> Image.Image:
    small = image.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    # The background is averaged with its neighbours, and would stand out grey on the page.
    small.putpalette([255 if level > 252 else level for level in small.getpalette() or ()])
    return small


def grid(exhibit: Exhibit, folder: Path) -> Grid:
    """The table, read as text so that a label such as 007 stays one, less its empty columns."""
    with (folder / exhibit.file).open(encoding="utf-8", newline="") as stream:
        reader = csv.reader(stream)
        header, rows = next(reader, []), list(islice(reader, MAX_ROWS))
        total = len(rows) + sum(1 for _ in reader)
    if Path(exhibit.file).name in official_table.FILES and {"estimate", "se"} <= set(header):
        header, numeric, shown = official_table.rounded(header, rows)
        shown = [[_text(cell) for cell in row] for row in shown]
        return Grid(exhibit, header, numeric, shown, total, rounded=True)
    kept = [k for k in range(len(header)) if any(row[k] for row in rows)]
    header, *rows = ([row[k] for k in kept] for row in [header, *rows])
    numeric = [_all_numbers(column) for column in zip(*rows, strict=True)]
    named = ([exhibit.labels.get(cell, cell) for cell in row] for row in rows)
    shown = [_shown(row, header, numeric) for row in named]
    return Grid(exhibit, [_text(name) for name in header], numeric, shown, total)


def _all_numbers(cells: Iterable[str]) -> bool:
    return all(_NUMBER.fullmatch(cell) for cell in cells if cell)


def _shown(row: Sequence[str], header: Sequence[str], numeric: Sequence[bool]) -> list[str]:
    return [
        _number(cell, criterion=not _CRITERIA.isdisjoint([name, *row]))
        if is_number and cell
        else _text(cell)
        for cell, name, is_number in zip(row, header, numeric, strict=True)
    ]


def _text(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it as a formula."""
    return re.sub(r"^'(?=\s*[-+=@])", "", cell)


def _number(cell: str, *, criterion: bool) -> str:
    """Counts and numbers that a person typed stay as they are; computed ones are rounded."""
    value, digits = float(cell), re.sub(r"e.*|\D", "", cell).lstrip("0")
    if math.isinf(value):
        cell = cell.replace("inf", "∞")
    elif len(digits) > _MOST_DIGITS_AS_WRITTEN and not cell.isdigit():
        cell = f"{value:,.2f}" if criterion else _rounded(value)
    return with_minus(cell)


def _rounded(value: float) -> str:
    """To four significant digits, or else to the whole number."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else prose.number(value, 4)
