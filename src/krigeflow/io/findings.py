"""Gather what reading a study's files brings to light, so that it can be told all at once."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from krigeflow.problems import Flag, InputError
from krigeflow.support.prose import listed as listed


@dataclass
class Findings:
    """Problems stop a study, flags cast doubt on it, and notes say what was done.

    ``counts`` are the notes that `krigeflow check` prints too.
    """

    problems: list[str] = field(default_factory=list)
    flags: list[Flag] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)
    counts: list[str] = field(default_factory=list)

    def flag(self, code: str, message: str, response: str | None = None) -> None:
        """Record a reason for doubt, which may be about one response."""
        self.flags.append(Flag(code, message, response=response))

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record an ``InputError`` from the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            self.problems += str(error).splitlines()

    def raise_problems(self) -> None:
        """Raise one error with a line for each problem, if there is any."""
        if self.problems:
            raise InputError("\n".join(dict.fromkeys(self.problems)))

    def register(self, path: Path) -> None:
        """Record a file's checksum, or raise if it cannot be read."""
        try:
            checksum = sha256(path)
        except FileNotFoundError:
            raise InputError(
                f"{path} does not exist. A relative path starts from the config's folder."
            ) from None
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None
        name_taken = self.checksums.get(path.name, checksum) != checksum
        self.checksums[str(path) if name_taken else path.name] = checksum


def sha256(path: Path) -> str:
    """The file's SHA-256, in hexadecimal."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
