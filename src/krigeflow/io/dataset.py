"""A table that is ready for a model, with the record of how it was read."""

from dataclasses import asdict, dataclass, field
from os import PathLike
from typing import Self

import pandas as pd

from krigeflow.geometry import Coordinates
from krigeflow.io.gis import PixelGrid
from krigeflow.io.writers import write_parquet
from krigeflow.problems import Flag, InputError
from krigeflow.support import columns

_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Dataset:
    """Sites or targets. ``table`` has the file's row numbers as its index.

    ``held_out`` holds the rows that the model does not see: those that a sample left out, or
    else the unmeasured ones. ``grid`` has the pixels that the targets are the centres of, and
    ``checksums`` the SHA-256 of each file that was read. ``counts`` repeats the notes that the
    check of a study prints. Of several responses, ``lacking`` holds the sites with only the others.
    """

    table: pd.DataFrame
    coordinates: Coordinates
    flags: tuple[Flag, ...] = ()
    notes: tuple[str, ...] = ()
    checksums: dict[str, str] = field(default_factory=dict)
    held_out: pd.DataFrame | None = None
    grid: PixelGrid | None = None
    counts: tuple[str, ...] = ()
    lacking: pd.DataFrame | None = None

    @property
    def every(self) -> pd.DataFrame:
        """The sites with this response and those that lack it, in the file's order."""
        if self.lacking is None:
            return self.table
        return pd.concat([self.table, self.lacking]).sort_index()

    def save(self, path: str | PathLike[str]) -> None:
        """Write one Parquet file, in which any held-out rows follow the others."""
        stored = pd.concat([self.table, self.lacking, self.held_out])
        stored.attrs = {
            "format_version": _FORMAT_VERSION,
            "source": columns.source(self.table),
            "numbers": self.table.attrs.get("numbers", ()),
            "rows": len(self.table),
            "lacking": 0 if self.lacking is None else len(self.lacking),
            "coordinates": asdict(self.coordinates),
            "flags": [asdict(flag) for flag in self.flags],
            "notes": self.notes,
            "checksums": self.checksums,
            "grid": self.grid and asdict(self.grid),
        }
        write_parquet(stored, path)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read what :meth:`save` wrote."""
        stored = pd.read_parquet(path)
        record = stored.attrs
        if record.get("format_version") != _FORMAT_VERSION:
            raise InputError(f"{path} is not from this krigeflow. Delete it, and run again.")
        stored.attrs = {"source": record["source"]}
        if trusted := record.get("numbers"):
            stored.attrs["numbers"] = tuple(trusted)
        rows, grid = record["rows"], record["grid"]
        sites = rows + record.get("lacking", 0)
        return cls(
            stored.iloc[:rows],
            Coordinates(**record["coordinates"]),
            tuple(Flag(**flag) for flag in record["flags"]),
            tuple(record["notes"]),
            record["checksums"],
            stored.iloc[sites:] if sites < len(stored) else None,
            grid and PixelGrid(**grid | {"affine": tuple(grid["affine"])}),
            lacking=stored.iloc[rows:sites] if rows < sites else None,
        )
