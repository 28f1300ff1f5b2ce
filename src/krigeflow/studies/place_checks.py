"""Checks on where the sites lie: swapped axes, a wrong CRS, and places far from all others."""

import re

import numpy as np
import pandas as pd

from krigeflow.geometry import Coordinates, extent, parse_crs
from krigeflow.io import gis
from krigeflow.io.findings import Findings
from krigeflow.problems import InputError
from krigeflow.support import columns
from krigeflow.support.arrays import Array
from krigeflow.support.columns import rows_named

_LONGITUDE = re.compile(r"(^|[\W_]|decimal)(lon|long|lng|longitude)($|[\W_])", re.IGNORECASE)
_LATITUDE = re.compile(r"(^|[\W_]|decimal)(lat|latitude)($|[\W_])", re.IGNORECASE)
_MARGIN_DEGREES = 10


def check_sites(table: pd.DataFrame, coordinates: Coordinates, findings: Findings) -> None:
    """Check the sites against their CRS, and against each other."""
    source, x, y = columns.source(table), coordinates.x, coordinates.y or ""
    if coordinates.crs and _LATITUDE.search(x) and _LONGITUDE.search(y):
        raise InputError(
            f"{source}: 'x' is '{x}' and 'y' is '{y}', but 'x' must be the longitude and 'y' the "
            "latitude. Swap them under 'coordinates'."
        )
    xy, points = coordinates.values(table), coordinates.points(table)
    if coordinates.crs is not None:
        _check_crs(xy, coordinates, source, findings)
    elif _LONGITUDE.search(x) and _LATITUDE.search(y):
        findings.notes.append(
            f"{source}: '{x}' and '{y}' are taken as plane coordinates. For distances in km on "
            "the globe, add 'crs: EPSG:4326' under 'coordinates'."
        )
    _check_origin(table, xy, findings)
    distance = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    usual = np.quantile(distance, 0.9, method="lower")
    if usual > 0 and (remote := distance > 10 * usual).any():
        findings.flag(
            "remote_sites",
            f"{source}, {rows_named(table.index[remote])}: over ten times as far from the centre "
            "as nine in ten sites. Check for a slipped digit, a lost sign or swapped coordinates.",
        )


def _check_origin(table: pd.DataFrame, xy: Array, findings: Findings) -> None:
    """A receiver without a fix writes zeros, often for too many rows to count as remote."""
    zero = (xy == 0).all(axis=1)
    if xy.shape[1] < 2 or not zero.any() or (~zero).sum() < 5:
        return
    if np.linalg.norm(xy[~zero], axis=1).min() > 2 * extent(xy[~zero]):
        findings.flag(
            "sites_at_zero",
            f"{columns.source(table)}, {rows_named(table.index[zero])}: both coordinates are 0, "
            "far from all other sites. If the place is not known, leave them empty.",
        )


def _check_crs(xy: Array, coordinates: Coordinates, source: str, findings: Findings) -> None:
    if not coordinates.geographic and (np.abs(xy) <= [180, 90]).all() and coordinates.unit != "km":
        findings.flag(
            "doubtful_crs",
            f"{source}: the coordinates look like degrees, but 'crs' is projected. If they are "
            "degrees, give 'crs: EPSG:4326', and the projected CRS as 'project'.",
        )
        return
    crs = parse_crs(coordinates.project or coordinates.crs or "")
    if (area := crs.area_of_use) is None:
        return

    def covered(centre: Array) -> bool:
        lon, lat = gis.move(centre[None], coordinates.crs, "EPSG:4326")[0]
        width = (area.east - area.west) % 360 or 360
        return bool(
            area.south - _MARGIN_DEGREES <= lat <= area.north + _MARGIN_DEGREES
            and (lon - area.west + _MARGIN_DEGREES) % 360 <= width + 2 * _MARGIN_DEGREES
        )

    centre = np.quantile(xy, 0.5, axis=0, method="lower")
    if not covered(centre):
        swapped = covered(centre[::-1])
        remedy = "They lie inside with 'x' and 'y' swapped." if swapped else "Check 'crs'."
        findings.flag(
            "doubtful_crs",
            f"{source}: the sites lie well outside the area that {crs.name} is for. {remedy}",
        )
