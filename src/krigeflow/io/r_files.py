"""Read a data frame from R's .rds and .rda files."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rdata

from krigeflow.config.sources import TableOptions
from krigeflow.io import gis
from krigeflow.io.findings import listed
from krigeflow.io.spelling import spellings
from krigeflow.problems import InputError
from krigeflow.support.arrays import Array


def read_frame(path: Path, options: TableOptions) -> tuple[pd.DataFrame, Array | None, str | None]:
    """The data frame's columns, and the points and the CRS of one from the package sf."""
    frames = {str(name): each for name, each in _objects(path).items() if isinstance(each, _Frame)}
    if not frames:
        raise InputError(
            f"{path.name} holds no data frame. In R, save the result of as.data.frame() instead."
        )
    chosen = list(frames) if options.sheet is None else spellings(str(options.sheet), frames)
    if len(chosen) != 1:
        raise InputError(f"{path.name} has the data frames {listed(frames)}. Name one in 'sheet'.")
    table, points, crs = {}, None, None
    for name, column in frames[chosen[0]].columns.items():
        if isinstance(column, _Points):
            points, crs = column.xyz, column.crs
        elif (plain := _plain(column)) is not None:
            table[str(name)] = plain
    frame = pd.DataFrame(table)
    # R's NA is a signalling NaN, at which any arithmetic would warn.
    for name in frame.select_dtypes("float"):
        frame[name] = frame[name].mask(frame[name].isna())
    return frame, points, gis.file_crs(crs, options.crs, path.name)


class _Frame:
    """rdata's own data frame fails on a column that is a list or a matrix."""

    def __init__(self, columns: Mapping[str, Any], _: Mapping[str, Any]) -> None:
        self.columns = columns


class _Points:
    def __init__(self, points: list[Array], attributes: Mapping[str, Any]) -> None:
        self.xyz = np.ma.filled(np.ma.stack(points).astype(float), np.nan)
        wkt = np.ravel(attributes.get("crs", {}).get("wkt", [None]))[0]
        self.crs = str(wkt) if isinstance(wkt, str) else None


def _times(unit: Any) -> Any:
    return lambda values, _: pd.to_datetime(
        np.ma.filled(np.ma.asarray(values).astype(float), np.nan), unit=unit
    )


def _objects(path: Path) -> dict[str, Any]:
    own = {"data.frame": _Frame, "sfc_POINT": _Points, "Date": _times("D"), "POSIXct": _times("s")}
    classes: dict[Any, Any] = {**rdata.conversion.DEFAULT_CLASS_MAP, **own}
    try:
        # rdata warns of every R class that it hands over as a plain list.
        with warnings.catch_warnings(action="ignore"):
            content = rdata.conversion.convert(rdata.parser.parse_file(path), classes)
    except Exception:  # Its parser meets a damaged file with errors of every kind.
        raise InputError(
            f"{path.name} is damaged, or holds R objects that cannot be read. In R, save the data "
            "frame alone with saveRDS() or write.csv()."
        ) from None
    return content if isinstance(content, dict) else {path.stem: content}


def _plain(column: Any) -> Any:
    """The column with gaps that pandas knows; ``None`` if it has not one value for each row."""
    if isinstance(column, pd.Categorical | pd.DatetimeIndex):
        return column
    if not hasattr(column, "shape") or column.shape[1:] not in ((), (1,)):
        return None
    values = np.ma.ravel(column if isinstance(column, np.ndarray) else np.asarray(column))
    return pd.Series(values.data).mask(np.ma.getmaskarray(values))
