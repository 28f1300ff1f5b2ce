"""Checks on where the rows lie: swapped axes, a wrong CRS, and places far from all others."""

import re

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from krigeflow import columns
from krigeflow.arrays import Array
from krigeflow.geometry import Coordinates, extent, parse_crs, spacing
from krigeflow.io import gis
from krigeflow.io.findings import Findings, rows_named
from krigeflow.problems import InputError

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
    distance = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    usual = np.quantile(distance, 0.9, method="lower")
    if usual > 0 and (remote := distance > 10 * usual).any():
        findings.flag(
            "remote_sites",
            f"{source}, {rows_named(table.index[remote])}: over ten times as far from the centre "
            "as nine in ten sites. Check for a slipped digit, a lost sign or swapped coordinates.",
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


def check_targets(
    table: pd.DataFrame, sites: pd.DataFrame, coordinates: Coordinates, findings: Findings
) -> None:
    """Flag targets far from every site, and refuse them if swapping the axes brings them near."""
    source = columns.source(table)
    points, known = coordinates.points(table, around=sites), coordinates.points(sites)
    if repeats := table.duplicated(coordinates.names).sum():
        findings.flag(
            "repeated_targets",
            f"{source}: {repeats:,} of the rows repeat the place of an earlier one. Each counts in "
            "a total, so remove any that are copies.",
        )
    if extent(known) == 0:
        return
    reach, tree = max(extent(known) / 4, 3 * spacing(known)), KDTree(known)

    def far(points: Array) -> Array:
        # A rough search settles most points, and only the rest need the exact one.
        result = tree.query(points, eps=10)[0] > reach
        result[result] = np.isinf(tree.query(points[result], distance_upper_bound=reach)[0])
        return result

    remote = far(points)
    if not remote.any():
        return
    if remote.all() and coordinates.y is not None and (coordinates.crs or len(table) >= 10):
        x, y = coordinates.names
        try:
            swapped = coordinates.points(table.rename(columns={x: y, y: x}), around=sites)
        except InputError:
            swapped = points
        if far(swapped).mean() < 0.5:
            raise InputError(
                f"{source}: every row is far from the sites, but not with '{x}' and '{y}' swapped. "
                f"Swap them in this file or in {columns.source(sites)}."
            )
    distance = f"{reach:,.{0 if reach > 100 else 3}f} {coordinates.unit}".strip()
    findings.flag(
        "far_targets",
        f"{source}: {remote.sum():,} of {len(table):,} targets ({rows_named(table.index[remote])}) "
        f"are over {distance} from every site, so their predictions rest on the trend. Check that "
        "both files have the same CRS and unit.",
    )
