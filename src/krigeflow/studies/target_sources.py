"""Where targets come from: a file, listed rows, a grid, a polygon, a raster or the sites."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from krigeflow.config.sources import GridSettings, Targets
from krigeflow.geometry import Coordinates
from krigeflow.io import gis, gis_layers, rasters
from krigeflow.io.derived import Derived
from krigeflow.io.findings import Findings
from krigeflow.io.gis import PixelGrid
from krigeflow.io.tables import Sheet, read_sheet, typed_sheet
from krigeflow.problems import InputError
from krigeflow.studies import preparation
from krigeflow.support import columns, limits
from krigeflow.support.arrays import Array
from krigeflow.support.columns import respelt
from krigeflow.survey import gap_codes

SQUARE_METRES = {"area_ha": 1e4, "area_km2": 1e6, "area_m2": 1.0, "area_acres": 4046.8564224}
_PIXEL_VALUE = "value"
_NONE_HELD_OUT = "'held_out' needs 'sample' in the study, to say how many sites to use."
_NONE_UNMEASURED = "'unmeasured' needs a table of sites in which some responses are empty."


def target_sheet(
    targets: Targets,
    coordinates: Coordinates,
    held_out: pd.DataFrame | None,
    place: Sequence[str],
    expected: Sequence[str],
    labels: Sequence[str],
    keys: Sequence[str],
    findings: Findings,
    sites: pd.DataFrame,
) -> tuple[Sheet, PixelGrid | None]:
    """The targets, unchecked, and their grid if they are the centres of pixels."""
    if targets.file is not None and targets.template is None:
        sheet = read_sheet(
            targets, findings, place=place, expected=expected, labels=labels, keys=keys
        )
        return sheet, None
    derived = Derived(targets.columns, "the targets")
    expected = [*expected, *derived.inputs()]
    sheet, grid = _made(targets, coordinates, held_out, expected, labels, findings, sites)
    return replace(sheet, derived=derived), grid


def _made(
    targets: Targets,
    coordinates: Coordinates,
    held_out: pd.DataFrame | None,
    expected: Sequence[str],
    labels: Sequence[str],
    findings: Findings,
    sites: pd.DataFrame,
) -> tuple[Sheet, PixelGrid | None]:
    if targets.among_sites:
        if held_out is None:
            raise InputError(_NONE_HELD_OUT if targets.held_out else _NONE_UNMEASURED)
        return Sheet(respelt(held_out, expected).copy()), None
    if targets.rows is not None:
        table = _table(pd.DataFrame(targets.rows), "the listed targets")
        return typed_sheet(table, targets, findings, expected=expected, labels=labels), None
    if targets.grid is not None:
        return _regular_grid(targets, targets.grid, coordinates)
    if targets.around_plots is not None and targets.spacing is not None:
        grid, centres = _around(sites, targets.around_plots, targets.spacing, coordinates)
        return _cells(targets, grid, centres, "the cells around the plots"), grid
    if targets.polygon is not None and targets.spacing is not None:
        grid, centres = gis_layers.fill_polygon(
            targets.polygon, targets.spacing, coordinates, findings
        )
        return _cells(
            targets, grid, centres, f"the cells in {Path(targets.polygon.file).name}"
        ), grid
    template = targets.template
    assert template is not None
    grid, centres, values = rasters.pixels(template, coordinates.crs, targets.missing, findings)
    sheet = _cells(targets, grid, centres, f"the cells of {Path(template.file).name}")
    if targets.file is not None:
        _add_pixel_values(sheet.table, values, targets, findings)
    return sheet, grid


def _around(
    sites: pd.DataFrame, distance: float, spacing: float, coordinates: Coordinates
) -> tuple[PixelGrid, Array]:
    """The cells whose centres lie within the distance of a site."""
    if coordinates.y is None:
        raise InputError("'around_plots' needs both 'x' and 'y' under 'coordinates'.")
    xy = coordinates.values(sites)
    crs, unit = gis.plane_for_cells(coordinates, xy)
    xy, reach, step = gis.move(xy, coordinates.crs, crs), unit * distance, unit * spacing
    corners = np.floor((xy.min(axis=0) - reach) / step), np.ceil((xy.max(axis=0) + reach) / step)
    # A square of this side that holds a site lies wholly in the region.
    side, tree = reach / math.sqrt(2), KDTree(xy)
    return PixelGrid.filling(
        crs,
        (step * np.concatenate(corners)).tolist(),
        step,
        max(len(np.unique(xy // side, axis=0)) * side**2, math.pi * reach**2),
        lambda centres: tree.query(centres, distance_upper_bound=2 * reach)[0] <= reach,
        "around the plots",
        coordinates.unit,
    )


def _table(table: pd.DataFrame, source: str) -> pd.DataFrame:
    table.index = pd.RangeIndex(1, len(table) + 1)
    table.attrs = {"source": source}
    return table


def _cells(targets: Targets, grid: PixelGrid, centres: Array, source: str) -> Sheet:
    table = _table(pd.DataFrame(index=range(len(centres))), source)
    if isinstance(targets.weight, str) and targets.weight in SQUARE_METRES:
        table[targets.weight] = grid.square_metres(centres) / SQUARE_METRES[targets.weight]
    return Sheet(table, points=centres, crs=grid.crs)


def _add_pixel_values(
    table: pd.DataFrame, values: Array, targets: Targets, findings: Findings
) -> None:
    table[_PIXEL_VALUE] = columns.whole_if_possible(values)
    if _PIXEL_VALUE in targets.select:
        return
    preparation.check_values(table, [_PIXEL_VALUE], targets.numbers, findings)
    findings.flags += gap_codes.flags(table, {_PIXEL_VALUE} - set(targets.numbers))
    if targets.weight == _PIXEL_VALUE or values.all():
        return
    others = np.abs(values[values != 0])
    if np.isin(values, [0, 1]).all():
        findings.flag(
            "mask_not_applied",
            f"Among {columns.source(table)}, the pixels of 0 count as well as those of 1. If the "
            f"file is a mask, add 'select: {{{_PIXEL_VALUE}: 1}}'.",
        )
    elif others.min() > max(10, np.ptp(others) / 5) and _PIXEL_VALUE not in targets.numbers:
        findings.flag(
            "possible_gap_code",
            f"Among {columns.source(table)}, {(values == 0).sum():,} pixels are 0, far from all "
            "other values, and they count. If 0 marks the outside of the region, add "
            f"'missing: 0' beside 'file'; if it is real, 'numbers: {_PIXEL_VALUE}'.",
        )


def _regular_grid(
    targets: Targets, settings: GridSettings, coordinates: Coordinates
) -> tuple[Sheet, PixelGrid | None]:
    axes = [axis for axis in (settings.x, settings.y) if axis is not None]
    if len(axes) != len(coordinates.names):
        raise InputError("'grid' needs 'y' if, and only if, the study's 'coordinates' have one.")
    counts = [math.floor(round((axis.to - axis.start) / axis.step, 7)) + 1 for axis in axes]
    limits.require_at_most(
        math.prod(counts), limits.MAX_CELLS, "grid points", "Use a larger 'step'."
    )
    # Rounding makes the fourth of 0, 0.1, ... come out as 0.3.
    values = [
        (axis.start + axis.step * np.arange(count)).round(9 - math.floor(math.log10(axis.step)))
        for axis, count in zip(axes, counts, strict=True)
    ]
    points = np.column_stack([mesh.ravel() for mesh in np.meshgrid(*values)])
    if len(axes) == 1:
        return Sheet(_table(pd.DataFrame({coordinates.x: points[:, 0]}), "the grid")), None
    step = np.array([axis.step for axis in axes])
    corner = np.array([values[0][0], values[1][-1]]) + step * [-0.5, 0.5]
    crs = targets.crs or coordinates.crs
    grid = PixelGrid.north_up(crs, corner, step, height=counts[1], width=counts[0])
    return _cells(targets, grid, points, "the grid"), grid
