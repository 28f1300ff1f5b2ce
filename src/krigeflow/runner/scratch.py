"""A run's temporary folder. A killed run cannot remove its own, so the next one does."""

import atexit
import fcntl
import os
import shutil
import socket
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

_PREFIX = "krigeflow-"


@cache
def folder() -> Path:
    """This process's private folder, which it holds a lock on for as long as it lives."""
    own = Path(tempfile.mkdtemp(prefix=_PREFIX))
    atexit.register(shutil.rmtree, own, ignore_errors=True)
    # Not every file system shares locks between hosts, so each host clears only its own.
    marker = f"held@{socket.gethostname()}"
    for found in own.parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            _clear_if_free(found / marker)
    with suppress(OSError):
        # Named only once it is locked, or another run could find it free.
        hold = os.open(own / "new", os.O_CREAT | os.O_RDWR, 0o600)
        fcntl.flock(hold, fcntl.LOCK_EX)
        (own / "new").rename(own / marker)
    return own


def _clear_if_free(marker: Path) -> None:
    if marker.parent.lstat().st_uid == os.getuid():
        with marker.open("r+") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        shutil.rmtree(marker.parent)
