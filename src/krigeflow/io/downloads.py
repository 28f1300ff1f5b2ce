"""Data sets that cannot be bundled: where each is pinned, and how it becomes a plain table."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from krigeflow.io.findings import sha256
from krigeflow.problems import InputError, suggest

if TYPE_CHECKING:
    import pandas as pd

_GITHUB = "https://raw.githubusercontent.com"
_TIMEOUT_SECONDS = 4.0


class DownloadError(InputError):
    """A pinned file cannot be had. The message says where to put it."""


@dataclass(frozen=True)
class Pin:
    """A file at a fixed address. ``to_table`` reads one that is not a table already."""

    url: str
    sha256: str
    to_table: "Callable[[Path], pd.DataFrame] | None" = None

    @property
    def filename(self) -> str:
        """The file's name in the cache and in the mirror."""
        return self.url.rpartition("/")[2]


def _southeastern_table(path: Path) -> "pd.DataFrame":
    import numpy as np
    import rdata

    data = rdata.read_rda(path)["data.list.2"]
    # `def` is a Python keyword, which a formula could name only in backticks.
    table = data["covs"].rename(columns=str).rename(columns={"def": "deficit"}).astype(float)
    for axis, name in enumerate("xy"):
        table.insert(axis, name, np.asarray(data["coords"])[:, axis])
    biomass = np.where(np.asarray(data["z"]) == 1, np.exp(np.asarray(data["y"])), 0.0)
    for species, values in zip(data["y"].coords["dim_0"].values, biomass, strict=True):
        table[re.sub(r"\W+", "_", str(species).lower()).strip("_")] = values
    return table


PINS = {
    "oregon": Pin(
        f"{_GITHUB}/njjms/project/0fc1372a4d07f9043077cc31fba4defe88566a27/ForestDataFuzzed.csv",
        "4417364046c9a962acb18ee718e7886c0f7f39dee5b5b7982900e107c2147642",
    ),
    "colorado_minmax": Pin(
        f"{_GITHUB}/andrewzm/bicon/8947ac7f7edfb6cd72c69606816bf7f6278dfa64"
        "/inst/extdata/COTemp20040919.txt",
        "928ee91a0432c16cff48df5a4a6c69bc6c3c71f6f9414bb6f00157edc462f56d",
    ),
    "southeastern_fia": Pin(
        f"{_GITHUB}/doserjef/Doser_et_al_2025_SAE/93837ce4c618fb563396c6c1047dce69ca5f8f16"
        "/data/se_bio_stage_2_data.rda",
        "9c9c765c69b02ba6768ea851d4e6c33722ff1bddd63ec92e02b0106223bfc9fc",
        _southeastern_table,
    ),
}


def available(name: str) -> bool:
    """Whether the cache or the mirror holds the right file. The network is never asked."""
    return _local_copy(_pin(name)) is not None


def fetch(name: str) -> Path:
    """The checked file: from the cache, else from the mirror if one is set, else downloaded."""
    pin = _pin(name)
    if path := _local_copy(pin):
        return path
    mirror = _mirror()
    if mirror is None:
        return download(pin, _cache())
    if (mirror / pin.filename).exists():
        cause = f"{mirror / pin.filename} has the wrong SHA-256 (expected {pin.sha256})"
    else:
        cause = (
            f"{pin.filename} is not in KRIGEFLOW_MIRROR, and nothing is downloaded if that is set"
        )
    raise DownloadError(f"{cause}. Get it from {pin.url} and put it in {mirror}.")


def download(pin: Pin, folder: Path) -> Path:
    """Download the file into ``folder``. Nothing is kept unless its checksum is right."""
    import pooch

    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    try:
        return Path(
            pooch.retrieve(pin.url, pin.sha256, pin.filename, folder, downloader=downloader)
        )
    except OSError as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        reason = f"HTTP {status}" if status else error.strerror or type(error).__name__
        cause = f"{pin.filename} could not be downloaded ({reason})"
    except ValueError:
        cause = f"The download of {pin.filename} has the wrong SHA-256 (expected {pin.sha256})"
    raise DownloadError(
        f"{cause}. Get it from {pin.url} and put it in {folder}, or in a folder that "
        "KRIGEFLOW_MIRROR names."
    )


def _pin(name: str) -> Pin:
    if name not in PINS:
        raise InputError(f"There is no download '{name}'. {suggest(name, PINS)}")
    return PINS[name]


def _local_copy(pin: Pin) -> Path | None:
    copies = (folder / pin.filename for folder in (_cache(), _mirror()) if folder is not None)
    return next((path for path in copies if path.is_file() and sha256(path) == pin.sha256), None)


def _cache() -> Path:
    if folder := os.environ.get("KRIGEFLOW_CACHE"):
        return Path(folder).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "krigeflow"


def _mirror() -> Path | None:
    folder = os.environ.get("KRIGEFLOW_MIRROR")
    return Path(folder).expanduser() if folder else None
