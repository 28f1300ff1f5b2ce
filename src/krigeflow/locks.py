"""Let a run resume after one that was killed, which leaves Snakemake's lock behind."""

import atexit
import fcntl
import shutil
import socket
from pathlib import Path
from typing import TextIO


def take_over_from_killed_run(state: Path) -> None:
    """Remove the locks in Snakemake's ``state`` folder if their owner has certainly died.

    A run holds a file that names its host, and empties it on exit. The system releases the hold
    when a process dies, so a file that is free but not empty was left by a killed run. A run on
    another host is left alone, since not every file system shares holds between hosts.
    """
    try:
        state.mkdir(exist_ok=True)
        marker = (state / "krigeflow.owner").open("a+", encoding="utf-8")
        fcntl.flock(marker, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return
    marker.seek(0)
    if marker.read() == socket.gethostname():
        shutil.rmtree(state / "locks", ignore_errors=True)
    marker.truncate(0)
    marker.write(socket.gethostname())
    marker.flush()
    atexit.register(_release, marker)


def _release(marker: TextIO) -> None:
    with marker:
        marker.truncate(0)
