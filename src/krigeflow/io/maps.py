"""Write predictions as a map for a GIS."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import BytesIO
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from krigeflow.config.sources import GEOTIFF_SUFFIXES, sidecars
from krigeflow.io import gis
from krigeflow.io.dataset import Dataset
from krigeflow.io.gis import PixelGrid
from krigeflow.io.writers import join_predictions
from krigeflow.problems import InputError
from krigeflow.support import columns, limits
from krigeflow.support.arrays import Array
from krigeflow.support.atomic import atomic_path
from krigeflow.support.spelling import unused

# What a GIS leaves beside a map: overviews, statistics, and the state of an open GeoPackage.
_LEFT_BY_VIEWERS = (".ovr", ".ovr.aux.xml", ".msk.ovr", ".aux.xml", "-wal", "-shm", "-journal")


def write_map(cells: Dataset, layers: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write ``layers``, which has a row for each cell, in the format that the suffix names.

    A GeoTIFF gets a named band for each column of numbers. A GeoPackage gets a point for each
    cell, with the cell's own columns too. With a layer ``time``, each place comes once, and has
    each other layer for each time.
    """
    path = Path(path)
    if "time" in layers:
        cells, layers = _side_by_side(cells, layers)
    if path.suffix in GEOTIFF_SUFFIXES:
        _write_geotiff(cells, layers.select_dtypes("number"), path)
    elif path.suffix == ".gpkg":
        _write_geopackage(cells, layers, path)
    else:
        raise ValueError(f"a map is a .tif or a .gpkg file, and {path.name} is neither")


def _side_by_side(cells: Dataset, layers: pd.DataFrame) -> tuple[Dataset, pd.DataFrame]:
    """One row for each place, with the cells' columns that do not change with time."""
    table, names = cells.table.reset_index(drop=True), cells.coordinates.names
    layers = layers.reset_index(drop=True)
    copy = table.groupby([*(table[name] for name in names), layers["time"]]).cumcount()
    place = table.groupby([*(table[name] for name in names), copy], sort=False).ngroup()
    wide = layers.assign(place=place).pivot(index="place", columns="time")
    times = wide.columns.get_level_values("time").astype(str)
    wide.columns = wide.columns.get_level_values(0) + "_" + times
    lasting = table.groupby(place).nunique(dropna=False).max() == 1
    return replace(cells, table=table.loc[~place.duplicated(), lasting]), wide


def pixel_grid(cells: Dataset) -> PixelGrid:
    """The grid on which each cell has a pixel of its own."""
    if cells.grid is not None:
        return cells.grid
    xy = cells.coordinates.values(cells.table)
    step = np.array([_step(axis) for axis in xy.T])
    if not np.isnan(step).any() and not cells.table.duplicated(cells.coordinates.names).any():
        step[step == 0] = step.max() or 1.0
        width, height = np.round(np.ptp(xy, axis=0) / step) + 1
        if width * height <= min(limits.MAX_CELLS, 1000 * len(xy)):
            corner = np.array([xy[:, 0].min(), xy[:, 1].max()]) + step * [-0.5, 0.5]
            return PixelGrid.north_up(
                cells.coordinates.crs, corner, step, height=height, width=width
            )
    raise InputError(
        f"The rows of {columns.source(cells.table)} do not lie one to a pixel on a regular grid, "
        "so they cannot be a GeoTIFF. Use 'map: geopackage'."
    )


def _step(values: Array) -> float:
    """The spacing of the lattice that the values lie on: 0 for one value, NaN if there is none."""
    offsets = np.unique(values) - values.min()
    if len(offsets) == 1:
        return 0.0
    gaps = np.diff(offsets)
    step = offsets[-1] / np.round(gaps / gaps.min()).sum()
    return step if np.abs(offsets / step - np.round(offsets / step)).max() < 0.01 else np.nan


@contextmanager
def _with_sidecars(path: Path) -> Iterator[Path]:
    """A path to write to. The old map's sidecars go with it, and the new one's come with it."""
    with atomic_path(path) as temporary:
        try:
            yield temporary
            left = (path.with_name(path.name + end) for end in _LEFT_BY_VIEWERS)
            for old in (*sidecars(path), *left):
                old.unlink(missing_ok=True)
            # A CRS that GeoTIFF has no keys for, such as Equal Earth, is in one of these.
            for new in sidecars(temporary):
                new.replace(path.with_name(path.stem + new.name.removeprefix(temporary.stem)))
        finally:
            for new in sidecars(temporary):
                new.unlink()


def _write_geotiff(cells: Dataset, layers: pd.DataFrame, path: Path) -> None:
    rasterio = gis.require("rasterio", f"Writing {path.name}")
    grid = pixel_grid(cells)
    xy = gis.move(cells.coordinates.values(cells.table), cells.coordinates.crs, grid.crs)
    _, rows, pixel_columns = grid.locate(xy)
    profile = {
        "driver": "GTiff",
        "height": grid.height,
        "width": grid.width,
        "count": layers.shape[1],
        "dtype": "float32",
        "nodata": np.nan,
        "crs": grid.crs,
        "transform": rasterio.Affine(*grid.affine),
        "compress": "deflate",
        "interleave": "band",
        "bigtiff": "if_safer",
    }
    with _with_sidecars(path) as temporary, rasterio.open(temporary, "w", **profile) as file:
        band = np.full((grid.height, grid.width), np.nan, dtype=np.float32)
        for number, (name, values) in enumerate(layers.items(), 1):
            band[rows, pixel_columns] = values.to_numpy(dtype=np.float32, na_value=np.nan)
            file.write(band, number)
            file.set_band_description(number, str(name))


def _write_geopackage(cells: Dataset, layers: pd.DataFrame, path: Path) -> None:
    geopandas = gis.require("geopandas", f"Writing {path.name}")
    table = join_predictions(cells.table, layers)
    for name, column in table.items():
        # The format has no durations, periods, lists or the like.
        if column.dtype.kind not in "biufM":
            table[name] = column.astype(object).map(str).astype(object).where(column.notna(), None)
    # Field names ignore letter case, and the format keeps some for itself.
    taken = ["fid", "geom", "geometry"]
    for name in reversed(table.columns):
        taken.append(unused(str(name), taken))
    table.columns = pd.Index(taken[:2:-1])
    points = geopandas.points_from_xy(*cells.coordinates.values(cells.table).T)
    frame = geopandas.GeoDataFrame(table, geometry=points, crs=cells.coordinates.crs)
    with _with_sidecars(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        # GDAL would read such a sign in the path as part of an address.
        target = BytesIO() if gis.URL_SIGNS.search(str(temporary)) else temporary
        frame.to_file(target, driver="GPKG", layer=path.stem, index=False, engine="pyogrio")
        if isinstance(target, BytesIO):
            temporary.write_bytes(target.getbuffer())
