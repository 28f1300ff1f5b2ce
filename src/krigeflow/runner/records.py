"""What each job notes of its own work, on its own machine, for the run's manifest to gather."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from krigeflow.runner import software
from krigeflow.support.atomic import atomic_path

RECORDS = Path(".snakemake", "krigeflow.records")
# These params come from the library and from the network, and not from the config.
_NOT_SETTINGS = ("code", "skipped")


class Software(BaseModel):
    """Krigeflow's version and commit, Python's version, and each package's."""

    version: str | None
    commit: str | None
    python: str
    packages: dict[str, str]

    @classmethod
    def in_use(cls) -> Self:
        """That of this process."""
        packages = software.packages()
        version = packages.pop("krigeflow", None)
        return cls(
            version=version, commit=software.commit(), python=software.python(), packages=packages
        )


class Record(BaseModel):
    """A finished job. ``inputs`` and ``outputs`` give each file's SHA-256, by its path."""

    rule: str
    software: Software
    settings: str
    inputs: dict[str, str]
    outputs: dict[str, str]


@contextmanager
def recorded(job: Any) -> Iterator[None]:
    """If a script's ``job`` succeeds, leave its record for the end of this run, or of the next."""
    if not job.output:
        yield
        return
    used, inputs = Software.in_use(), checksums({path: path for path in job.input})
    settings = settings_digest(dict(job.params.items()))
    yield
    outputs = checksums({path: path for path in job.output})
    record = Record(rule=job.rule, software=used, settings=settings, inputs=inputs, outputs=outputs)
    with atomic_path(RECORDS / f"{digest(sorted(outputs))}.json") as path:
        path.write_text(record.model_dump_json(), encoding="utf-8")


def sha256(path: str | Path) -> str | None:
    """That of the file's bytes; ``None`` where there is no such file."""
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        return None


def checksums(files: Mapping[str, str | Path]) -> dict[str, str]:
    """By its name, the SHA-256 of each of the files that exists."""
    return {name: found for name, path in files.items() if (found := sha256(path))}


def settings_digest(params: Mapping[str, Any]) -> str:
    """Stands for all that a job takes from the config."""
    return digest({name: value for name, value in params.items() if name not in _NOT_SETTINGS})


def digest(value: object) -> str:
    """A short name for a value, which is the same in every process."""
    text = json.dumps(to_jsonable_python(value, fallback=repr), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
