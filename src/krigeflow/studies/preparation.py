"""The steps from a table as read to a model's columns, which sites and targets share."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from krigeflow.config.sources import Raster, Value
from krigeflow.geometry import Coordinates
from krigeflow.io import gis, rasters
from krigeflow.io.findings import Findings, listed
from krigeflow.io.spelling import TRUTH, label, likeness, matching, unused
from krigeflow.io.tables import Sheet
from krigeflow.problems import InputError
from krigeflow.support import columns
from krigeflow.support.arrays import Array

_NINES = [sign * nines for sign in (-1, 1) for nines in (9999, 99999, 999999, 9999999, 9999.9)]
_GAP_CODES = [*_NINES, -999, -999.9, -999.99, -9999.99, -8888, -32767, -32768, 32767, 65535]
_POSSIBLE_GAP_CODES = [-99, -99.9, -99.99, 999, 999.9]
_HUGE = 1e30
_ISO_DATE = r"\d{4}-\d\d-\d\d($|[ T]\d\d:)"


def usable(
    sheet: Sheet, names: Collection[str], numeric: Collection[str], findings: Findings
) -> list[str]:
    """Those of the columns that are present and of the right type. The rest are problems."""
    good = []
    for name in dict.fromkeys(names):
        with findings.collecting():
            columns.require(sheet.table, [name])
            if name in sheet.doubts:
                raise InputError(sheet.doubts[name])
            if name in numeric or pd.api.types.is_float_dtype(sheet.table[name]):
                sheet.table[name] = as_numbers(sheet.table, name)
            good.append(name)
    return good


def as_numbers(table: pd.DataFrame, name: str) -> Array:
    """The column as finite numbers or NaN; integers stay integers."""
    values = columns.numbers(table, name, gaps=True)
    return table[name].to_numpy() if pd.api.types.is_integer_dtype(table[name]) else values


def is_factor(column: pd.Series) -> bool:
    """Whether the column holds labels, and not numbers or dates."""
    return column.dtype.kind not in "iufbM"


def type_covariates(sheet: Sheet, names: Collection[str], findings: Findings) -> None:
    """Make categories of declared labels, and dates of a column such as 2021-06-30.

    A formula takes categories as they are, where it would query text that looks like numbers.
    """
    table = sheet.table
    for name in (name for name in names if is_factor(table[name])):
        if name in sheet.factors:
            table[name] = table[name].astype("category")
        elif table[name].dropna().drop_duplicates().astype(str).str.match(_ISO_DATE).mean() > 0.5:
            with findings.collecting():
                as_dates(table, name)
                findings.notes.append(
                    f"{columns.source(table)}: '{name}' is a date, counted in days. To give each "
                    "date an effect of its own, list the column under the file's 'text'."
                )


def as_dates(table: pd.DataFrame, name: str) -> None:
    """Turn a column of text into dates; those with a time zone into UTC."""
    if table[name].dtype.kind == "M":
        return
    text = table[name].astype("string")
    dated = text.where(text.str.match(_ISO_DATE, na=False))
    dates = pd.to_datetime(dated, format="ISO8601", errors="coerce", utc=True).dt.tz_localize(None)
    reason = "the column holds dates. Write it as 2021-06-30, or list it under 'missing'."
    columns.reject(table, name, (dates.isna() & text.notna()).to_numpy(), reason)
    table[name] = dates


def truth_as_numbers(table: pd.DataFrame, name: str) -> None:
    """Turn a column of true and false into 1 and 0."""
    if name in table and is_factor(table[name]):
        levels = {
            level: TRUTH.get(str(level).casefold()) for level in table[name].dropna().unique()
        }
        if None not in levels.values():
            table[name] = whole_if_possible(table[name].map(levels).to_numpy(dtype=float))


def locate(sheet: Sheet, own: Sequence[str], coordinates: Coordinates, findings: Findings) -> bool:
    """Put each row's place, in the study's CRS, into the study's coordinate columns.

    ``own`` names the file's coordinate columns. Returns whether the rows could be placed.
    """
    table, source = sheet.table, columns.source(sheet.table)
    gis.require_comparable(sheet.crs, coordinates.crs, source)
    if sheet.points is not None:
        xy = sheet.points
    elif len(usable(sheet, own, own, findings)) < len(own):
        return False
    elif sheet.crs is None and list(own) == coordinates.names:
        return True
    else:
        xy = table[list(own)].to_numpy(dtype=float)
        if sheet.crs is not None:
            Coordinates(own[0], own[-1], sheet.crs).values(table.dropna(subset=list(own)))
    moved = gis.move(xy, sheet.crs, coordinates.crs)
    if moved is not xy:
        findings.notes.append(f"{source}: the coordinates were brought to the sites' CRS.")
    for name, values in zip(coordinates.names, moved.T, strict=False):
        if name in table and not np.array_equal(table[name], values):
            set_aside(sheet, name, findings)
        sheet.table[name] = values
    reason = "the place cannot be brought to the sites' CRS. Check the 'crs' of both."
    columns.reject(sheet.table, coordinates.x, np.isinf(moved.sum(axis=1)), reason)
    return True


def set_aside(sheet: Sheet, name: str, findings: Findings) -> None:
    """Rename a column whose name is needed for another."""
    renamed = unused(name, sheet.table.columns)
    sheet.table.columns = pd.Index([renamed if c == name else c for c in sheet.table.columns])
    sheet.doubts.pop(name, None)
    source = columns.source(sheet.table)
    findings.notes.append(f"{source}: the file's own column '{name}' is kept as '{renamed}'.")


def add_rasters(
    sheet: Sheet,
    layers: Mapping[str, Raster],
    coordinates: Coordinates,
    codes: Sequence[Value],
    findings: Findings,
) -> None:
    """Add a column from each raster. One that fails leaves a doubt in its place."""
    for name, raster in layers.items():
        if name in sheet.table:
            set_aside(sheet, name, findings)
        try:
            if coordinates.y is None:
                raise InputError("'rasters' needs both 'x' and 'y' under 'coordinates'.")
            xy = sheet.table[coordinates.names].to_numpy(dtype=float)
            values = rasters.sample(raster, xy, coordinates.crs, codes, findings)
            sheet.table[name] = whole_if_possible(values)
        except InputError as error:
            findings.problems.append(str(error))
            sheet.table[name], sheet.doubts[name] = np.nan, str(error)


def whole_if_possible(values: Array) -> Array:
    """The numbers as integers, if they all are."""
    whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    return values.astype(np.int64) if whole else values


def whole_labels(table: pd.DataFrame, names: Collection[str]) -> None:
    """Make integers of numbered labels again, which a gap in a row left out had made floats."""
    for name in names:
        if pd.api.types.is_float_dtype(table[name]):
            table[name] = whole_if_possible(table[name].to_numpy())


def select(sheet: Sheet, wanted: Mapping[str, Sequence[Value]], findings: Findings) -> None:
    """Keep the rows where each column has one of its values. 7 matches "007", and "oak" "Oak"."""
    table, source = sheet.table, columns.source(sheet.table)
    keep = np.ones(len(table), dtype=bool)
    for name, values in wanted.items():
        with findings.collecting():
            columns.require(table, [name])
            levels = sorted(table[name].dropna().unique().tolist())
            found = [matching(value, levels) for value in values]
            if absent := [label(v) for v, same in zip(values, found, strict=True) if not same]:
                message = (
                    f"{source}: 'select' asks for '{name}' to be {listed(absent)}, but no row has "
                    f"that. There are: {listed(map(label, levels), 12)}."
                )
                if len(absent) == len(values):
                    raise InputError(sheet.doubts.get(name, message))
                findings.flag("unmatched_selection", message)
            keep &= table[name].isin([level for same in found for level in same]).to_numpy()
            if gaps := table[name].isna().sum():
                findings.flag(
                    "rows_left_out",
                    f"{source}: 'select' left out the rows where '{name}' is empty ({gaps:,}).",
                )
    if not keep.any():
        raise InputError(f"{source}: no row meets all the conditions in 'select'.")
    if wanted:
        findings.notes.append(f"{source}: 'select' kept {keep.sum():,} of {len(keep):,} rows.")
        sheet.table = table[keep]


def check_values(
    table: pd.DataFrame, names: Collection[str], trusted: Collection[str], findings: Findings
) -> None:
    """Look for gap codes that were not declared, and for labels that are spelt in two ways."""
    for name in names:
        if is_factor(table[name]):
            _check_spelling(table, name, findings)
        elif name not in trusted and pd.api.types.is_numeric_dtype(table[name]):
            values = table[name].to_numpy(dtype=float)
            reason = (
                "that looks like a code for a gap. If it is one, list it under 'missing'; if it is "
                "real, list the column under the file's 'numbers'."
            )
            with findings.collecting():
                columns.reject(table, name, _stands_out(values, _GAP_CODES), reason)
                try:
                    columns.reject(table, name, _stands_out(values, _POSSIBLE_GAP_CODES), reason)
                except InputError as error:
                    findings.flag("possible_gap_code", str(error))


def _stands_out(values: Array, codes: Sequence[float]) -> Array:
    """Where a value is a common code, and lies far from the others or has a sign of its own."""
    rounded = values.round(2)
    huge = np.abs(values) >= _HUGE
    coded = np.isin(rounded, codes)
    if not coded.any():
        return huge
    rest = values[~np.isin(rounded, _GAP_CODES + _POSSIBLE_GAP_CODES) & ~huge & ~np.isnan(values)]
    if rest.size == 0:
        return huge | (coded & (values < 0))
    low, high = rest.min(), rest.max()
    far = (values < low - (high - low) / 2) | (values > high + (high - low))
    return huge | (coded & (far | ((values < 0) & (low >= 0))))


def _check_spelling(table: pd.DataFrame, name: str, findings: Findings) -> None:
    seen: dict[str | float, object] = {}
    for level in table[name].dropna().unique():
        if (first := seen.setdefault(likeness(level), level)) != level:
            findings.flag(
                "similar_labels",
                f"{columns.source(table)}: '{name}' has both {first!r} and {level!r}, which count "
                "as different. If they are the same, spell them alike.",
            )
            return
