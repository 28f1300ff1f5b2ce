"""Values and pixels from rasters, read in strips so that a large file needs little memory."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from krigeflow.config.sources import Raster, Value, paths_in
from krigeflow.io import gis
from krigeflow.io.column_types import is_code
from krigeflow.io.findings import Findings
from krigeflow.io.gis import PixelGrid
from krigeflow.problems import InputError
from krigeflow.support import limits
from krigeflow.support.arrays import Array, blocks

# Formats that point to other files, as VRT does, are left out: those would escape the checksums.
_DRIVERS = ["GTiff", "HFA", "AAIGrid", "RRASTER", "ENVI", "EHdr"]


@dataclass(frozen=True)
class _Band:
    file: Any
    number: int
    alpha: Sequence[int]
    grid: PixelGrid
    codes: Sequence[Value]

    def read(self, rows: slice, columns: slice) -> Array:
        """A window of values, scaled as the file says, with NaN where there is no data."""
        window = ((rows.start, rows.stop), (columns.start, columns.stop))
        stored = self.file.read(self.number, window=window, masked=True)
        gap = np.ma.getmaskarray(stored) | is_code(stored.data, self.codes)
        # GDAL's own mask heeds only an alpha band of unsigned integers, beside one or three others.
        for number in self.alpha:
            gap |= ~(self.file.read(number, window=window) > 0)
        scale, offset = self.file.scales[self.number - 1], self.file.offsets[self.number - 1]
        return np.where(gap, np.nan, stored.data.astype(float) * scale + offset)


def sample(
    raster: Raster, xy: Array, crs: str | None, codes: Sequence[Value], findings: Findings
) -> Array:
    """The value of the pixel under each point; NaN off the raster, and where it has no data."""
    with _open(raster, crs, codes, findings) as band:
        inside, rows, columns = band.grid.locate(gis.move(xy, crs, band.grid.crs))
        if not inside.any():
            swapped = band.grid.locate(gis.move(xy[:, ::-1], crs, band.grid.crs))[0].any()
            remedy = "They do with 'x' and 'y' swapped." if swapped else "Check the 'crs' of both."
            raise InputError(f"None of the points lies on {Path(raster.file).name}. {remedy}")
        found = np.empty(len(rows))
        order = np.argsort(rows, kind="stable")
        ordered = rows[order]
        for strip in blocks(band.grid.height, band.grid.width):
            here = order[slice(*ordered.searchsorted([strip.start, strip.stop]))]
            if here.size:
                r, c = rows[here], columns[here]
                window = band.read(slice(r.min(), r.max() + 1), slice(c.min(), c.max() + 1))
                found[here] = window[r - r.min(), c - c.min()]
    values = np.full(len(xy), np.nan)
    values[inside] = found
    if gaps := (np.isnan(values) & np.isfinite(xy).all(axis=1)).sum():
        findings.notes.append(f"{Path(raster.file).name} has no data at {gaps:,} of the points.")
    return values


def pixels(
    raster: Raster, study_crs: str | None, codes: Sequence[Value], findings: Findings
) -> tuple[PixelGrid, Array, Array]:
    """The raster's grid, and the centres and values of the pixels that have data."""
    source, centres, values = Path(raster.file).name, [], []
    with _open(raster, study_crs, codes, findings) as band:
        grid, count = band.grid, 0
        for strip in blocks(grid.height, grid.width):
            window = band.read(strip, slice(0, grid.width))
            rows, columns = np.nonzero(~np.isnan(window))
            count += len(rows)
            remedy = "Resample it to larger pixels, or cut it to the region."
            limits.require_at_most(count, limits.MAX_CELLS, f"or more cells in {source}", remedy)
            centres.append(grid.centres(rows + strip.start, columns))
            values.append(window[rows, columns])
    if count == 0:
        raise InputError(f"{source} has no pixel with data.")
    findings.notes.append(
        f"{source}: the cells are the {count:,} of {grid.height * grid.width:,} pixels with data."
    )
    return grid, np.concatenate(centres), np.concatenate(values)


@contextmanager
def open_file(path: Path) -> Iterator[Any]:
    """The file as rasterio opens it. A failure to read it is an ``InputError``."""
    rasterio = gis.require("rasterio", f"Reading {path.name}")
    quiet = warnings.catch_warnings(
        action="ignore", category=rasterio.errors.NotGeoreferencedWarning
    )
    try:
        with quiet, rasterio.Env(), rasterio.DatasetReader(path, driver=_DRIVERS) as file:
            yield file
    except (rasterio.errors.RasterioError, rasterio.errors.RasterioIOError):
        raise InputError(
            f"{path.name} is damaged, or is not a GeoTIFF, Erdas Imagine, ENVI, ESRI ASCII or R "
            "raster. Export it as a GeoTIFF."
        ) from None


@contextmanager
def _open(
    raster: Raster, study_crs: str | None, codes: Sequence[Value], findings: Findings
) -> Iterator[_Band]:
    source = Path(raster.file).name
    for part in paths_in(raster) or [Path(raster.file)]:
        findings.register(part)
    with open_file(Path(raster.file)) as file:
        if file.transform.is_identity:
            raise InputError(f"{source} does not say where it lies. Export it as a GeoTIFF.")
        alpha = [k for k, colour in enumerate(file.colorinterp, 1) if colour.name == "alpha"]
        data = [k for k in file.indexes if k not in alpha] or [1]
        if (raster.band or 1) > file.count or (raster.band is None and len(data) > 1):
            raise InputError(
                f"{source} has bands 1 to {file.count}. Choose a 'band', under 'rasters'."
            )
        crs = gis.file_crs(file.crs and file.crs.to_wkt(), raster.crs, source)
        gis.require_comparable(crs, study_crs, source)
        if crs is None and study_crs is not None:
            findings.notes.append(f"{source} has no CRS, and was taken to be in the sites' CRS.")
        grid = PixelGrid(crs or study_crs, tuple(file.transform)[:6], file.height, file.width)
        number = raster.band or data[0]
        yield _Band(file, number, [] if number in alpha else alpha, grid, codes)
