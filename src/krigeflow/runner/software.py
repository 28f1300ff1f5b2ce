"""The software with which this process computes.

The build runs this file to put the commit in a package, so it needs only the standard library.
"""

import platform
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

COMMIT_FILE = "COMMIT"
_PACKAGE = Path(__file__).resolve().parent.parent
_INSTALLED = re.compile(r"([^-]+)-([^-]+)(-.*)?\.(dist|egg)-info")


def commit() -> str | None:
    """Krigeflow's commit, with ``-dirty`` if tracked files were edited; ``None`` if unknown."""
    with suppress(OSError):
        return (_PACKAGE / COMMIT_FILE).read_text(encoding="utf-8")
    checkout = _PACKAGE.parent.parent
    # An environment may lie inside some other repository, whose commit git would find.
    if not (_PACKAGE.parent.name == "src" and (checkout / ".git").exists()):
        return None
    command = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch", "-uno"]
    try:
        status = subprocess.run(command, cwd=checkout, capture_output=True).stdout
    except OSError:
        return None
    found = re.search(rb"(?m)^# branch\.oid ([0-9a-f]+)$", status)
    return (
        found[1].decode() + "-dirty" * bool(re.search(rb"(?m)^[^#\n]", status)) if found else None
    )


def python() -> str:
    """Its version, and the kind of machine, on which the last digits may depend."""
    return f"{platform.python_version()} ({sys.platform}, {platform.machine()})"


def package_name(name: str) -> str:
    """In its normal spelling."""
    return re.sub(r"[_.]+", "-", name).lower()


def packages() -> dict[str, str]:
    """The version of each installed package, since a user's function may import any of them.

    The names of their folders tell it. Reading their metadata would take as long as a small job.
    """
    versions: dict[str, str] = {}
    for folder in sys.path:
        for each in Path(folder).glob("*-info"):
            if named := _INSTALLED.fullmatch(each.name):
                versions.setdefault(package_name(named[1]), named[2])
    return dict(sorted(versions.items()))
