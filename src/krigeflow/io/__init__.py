"""Read the tables and layers that people have, and write results that their tools can open.

Each name is imported on first use, so that asking about a download does not load pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from krigeflow.io.dataset import Dataset
    from krigeflow.io.maps import write_map
    from krigeflow.io.records import sum_records
    from krigeflow.io.tables import read_table
    from krigeflow.io.writers import (
        join_predictions,
        read_json,
        read_result,
        write_csv,
        write_json,
        write_parquet,
    )

__all__ = [
    "Dataset",
    "join_predictions",
    "read_json",
    "read_result",
    "read_table",
    "sum_records",
    "write_csv",
    "write_json",
    "write_map",
    "write_parquet",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in ("writers", "dataset", "tables", "records", "maps"):
            if found := getattr(import_module(f"{__name__}.{module}"), name, None):
                return found
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
