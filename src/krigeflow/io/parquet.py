"""Read a Parquet file, with the meaning that its writer gave the columns."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from krigeflow.problems import InputError
from krigeflow.support import limits

# pandas would make floats of whole numbers with a gap, and so round long keys.
_WITH_GAPS = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}


def read_frame(path: Path, limit: int, remedy: str) -> pd.DataFrame:
    """The file's table. ``remedy`` is that for over ``limit`` rows."""
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            limits.require_at_most(file.metadata.num_rows, limit, f"rows in {path.name}", remedy)
            table = file.read()
    except (pa.ArrowException, OSError):
        raise InputError(f"{path.name} is not a Parquet file, or is damaged.") from None
    recorded = {
        column["field_name"]: column
        for column in (table.schema.pandas_metadata or {}).get("columns", ())
    }
    names, columns, unreadable = [], [], []
    for field, values in zip(table.schema, table.columns, strict=True):
        if field.name.startswith("__index_level_"):
            continue
        if pa.types.is_binary(field.type) or pa.types.is_large_binary(field.type):
            unreadable.append((field.name, "holds raw bytes. Save it as numbers or text."))
            continue
        names.append(field.name)
        columns.append(_column(values, recorded.get(field.name, {})))
    frame = pd.DataFrame(dict(enumerate(columns)), index=range(len(table))).set_axis(names, axis=1)
    frame.attrs["unreadable"] = tuple(unreadable)
    return frame


def _column(values: pa.ChunkedArray, recorded: dict[str, str]) -> pd.Series:
    """``recorded`` is what pandas noted of the column, where pandas wrote the file."""
    if isinstance(values.type, pa.BaseExtensionType):
        values = pa.chunked_array(
            [part.storage for part in values.chunks], values.type.storage_type
        )
    column = values.to_pandas(types_mapper=_WITH_GAPS.get)
    if pa.types.is_time(values.type):
        return pd.to_timedelta(column.map(str, na_action="ignore"))
    if recorded.get("numpy_type", "").startswith("period["):
        ordinals = values.fill_null(pd.NaT.value).to_numpy()
        periods = pd.PeriodIndex.from_ordinals(ordinals, freq=recorded["numpy_type"][7:-1])
        return pd.Series(periods.start_time)
    # Parquet itself keeps only categories of text.
    return column.astype("category") if recorded.get("pandas_type") == "categorical" else column


def has_shapes(path: Path, place: Sequence[str]) -> bool:
    """Whether the file is GeoParquet, and either its shapes are needed or they are points."""
    geo = (pyarrow.parquet.read_schema(path).metadata or {}).get(b"geo")
    return geo is not None and (bool(place) or b'"Point' in geo)
