"""Checksums of files, by which a change is known whatever their dates say."""

import hashlib
import os
from pathlib import Path

_NOT_LISTED = ("__pycache__", "logs")


def file_sha256(path: str | Path) -> str:
    """That of a file's bytes, in hexadecimal. Raises ``OSError`` if it cannot be read."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sha256(path: str | Path) -> str | None:
    """That of a file's bytes, or of the names in a folder. ``None`` where there is neither."""
    try:
        return file_sha256(path)
    except IsADirectoryError:
        names = sorted(each.name for each in Path(path).glob("[!.]*"))
        listed = (os.fsencode(name) for name in names if name not in _NOT_LISTED)
        return hashlib.sha256(b"\0".join(listed)).hexdigest()
    except (FileNotFoundError, NotADirectoryError):
        return None


class Checksums:
    """:func:`sha256`, which reads a file again only once it has been written to."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, int, int, int], str | None] = {}

    def __call__(self, path: str | Path) -> str | None:
        try:
            status = Path(path).stat()
            state = str(path), status.st_ino, status.st_size, status.st_ctime_ns
            if state not in self._known:
                self._known[state] = sha256(path)
        except OSError:
            return None
        return self._known[state]
