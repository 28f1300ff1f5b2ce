"""``results/manifest.json``: from what, and with what, each result was made.

A result's entry comes only from the job that wrote it. No run hashes a result that it finds, so
none can vouch for one that was edited.
"""

import fcntl
import os
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, Field, ValidationError

from krigeflow.config.schema import Config
from krigeflow.config.sources import downloads_in, paths_in
from krigeflow.runner.records import RECORDS, Record, Software, checksums, digest, settings_digest
from krigeflow.support.atomic import atomic_path

NAME = "manifest.json"
# Starts the name of a file whose folder would tell of the machine.
ELSEWHERE = ".../"
_GATE = Path(".snakemake", "krigeflow.gate")


class Result(BaseModel):
    """One file, and the SHA-256 of the ``data`` and the ``results`` that its job read.

    ``unconfirmed`` names the config and the data that have changed since a run last found the
    result up to date. One that is ``left_over`` is no part of what the config now asks for.
    """

    sha256: str
    rule: str
    software: str
    settings: str
    data: dict[str, str] = {}
    results: dict[str, str] = {}
    unconfirmed: list[str] = []
    left_over: bool = False


class Sources(BaseModel):
    """The SHA-256 of all that a run starts from, and the keys that ``--config`` set."""

    config: dict[str, str] = Field(min_length=1)
    overrides: dict[str, Any] = {}
    data: dict[str, str] = {}
    downloads: dict[str, str] = {}

    def changed_since(self, old: "Sources") -> set[str]:
        """The names of whatever differs."""
        now, then = (each.config | each.data | each.downloads for each in (self, old))
        names = {name for name, _ in now.items() ^ then.items()}
        return names | ({"--config"} if self.overrides != old.overrides else set())


class Manifest(Sources):
    """``version`` and ``commit`` are the last run's. ``complete``: it all has been made."""

    format_version: Literal[1]
    version: str | None
    commit: str | None
    complete: bool
    software: dict[str, Software]
    results: dict[str, Result]

    @classmethod
    def load(cls, path: Path) -> Self:
        """Raises ``OSError`` or ``ValidationError``."""
        return cls.model_validate_json(path.read_bytes())


class Origins:
    """The files that a run starts from, by names that start from the config's folder."""

    def __init__(self, files: list[Path], overrides: Mapping[str, Any], config: Config) -> None:
        home = files[0].parent.resolve()
        self._config, self._overrides = config, overrides
        self.manifest = Path(config.output, NAME)
        self.copy = Path(".snakemake", f"krigeflow.manifest.{digest(config.output)}")
        self._folder = Path(os.path.relpath(home))
        whole = (file.parent.resolve() / file.name for file in files)
        near = (self._folder / f.relative_to(home) if f.is_relative_to(home) else f for f in whole)
        # Now, since the config may be edited while the run goes on.
        self._checksums = checksums(self._named(near))

    def data(self) -> dict[str, Path]:
        """Every local file that the config names."""
        published = [self._folder / self._config.published] if self._config.published else []
        return self._named([*paths_in(self._config), *published])

    def sources(self) -> Sources:
        """Their checksums."""
        return Sources(
            config=self._checksums,
            overrides=_without_folders(dict(self._overrides)),
            data=checksums(self.data()),
            downloads=_pinned(downloads_in(self._config)),
        )

    def _named(self, paths: Iterable[Path]) -> dict[str, Path]:
        named: dict[str, Path] = {}
        for path in paths:
            if not path.is_absolute():
                named[path.relative_to(self._folder).as_posix()] = path
                continue
            name, count = f"{ELSEWHERE}{path.name}", 1
            while name in named:
                name = f"{ELSEWHERE}{path.name} ({(count := count + 1)})"
            named[name] = path
        return named


def _without_folders(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _without_folders(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_without_folders, value))
    absolute = isinstance(value, str) and Path(value).is_absolute()
    return f"{ELSEWHERE}{Path(value).name}" if absolute else value


def _pinned(names: list[str]) -> dict[str, str]:
    if not names:
        return {}
    from krigeflow.io.downloads import PINS

    pins = (PINS[name] for name in names if name in PINS)
    return {each.url: each.sha256 for pin in pins for each in (pin, *pin.companions)}


def update(
    origins: Origins,
    up_to_date: Mapping[str, Mapping[str, Any]],
    *,
    succeeded: bool,
    everything: bool,
    skipped: Collection[str],
) -> None:
    """Bring the manifest in the working directory up to the end of a run.

    ``up_to_date`` gives the params for each file that the run made or had no need to make. A run
    may have ``succeeded`` in making ``everything``, but for the ``skipped`` studies.
    """
    with _GATE.open("a") as gate:
        with suppress(OSError):
            fcntl.flock(gate, fcntl.LOCK_EX)
        files = sorted(RECORDS.glob("[!.]*"), key=lambda file: file.stat().st_mtime_ns)
        if not (files or succeeded):
            return
        sources, old = origins.sources(), _last_manifest(origins)
        changed = sources.changed_since(old) if old else set()
        results, software = (dict(old.results), dict(old.software)) if old else ({}, {})
        for result in results.values():
            result.unconfirmed = sorted({*result.unconfirmed, *changed})
        data = {os.path.normpath(path): name for name, path in origins.data().items()}
        for record in _records(files):
            software[digest(record.software)] = record.software
            results |= _results(
                record, data, origins.manifest.parent, unconfirmed=list(sources.config)
            )

        whole = succeeded and everything
        for name, result in list(results.items()):
            if name in up_to_date:
                result.left_over = False
                # Snakemake alone cannot tell, once its own notes on a result are lost.
                if result.settings == settings_digest(up_to_date[name]):
                    result.unconfirmed = []
            elif (
                whole
                and ".".join(Path(name).relative_to(origins.manifest.parent).parts[:2])
                not in skipped
            ):
                result.left_over = True
                if not Path(name).exists():
                    del results[name]

        now = Software.in_use()
        manifest = Manifest(
            **dict(sources),
            format_version=1,
            version=now.version,
            commit=now.commit,
            complete=whole or bool(old and old.complete and not changed),
            software={key: software[key] for key in sorted({r.software for r in results.values()})},
            results=dict(sorted(results.items())),
        )
        _save(manifest, origins)
        for file in files:
            file.unlink()


def _last_manifest(origins: Origins) -> Manifest | None:
    """If it is lost or damaged, the run's own copy, less the results that went with it."""
    with suppress(OSError, ValidationError):
        return Manifest.load(origins.manifest)
    with suppress(OSError, ValidationError):
        copy = Manifest.load(origins.copy)
        kept = {name: result for name, result in copy.results.items() if Path(name).exists()}
        return copy.model_copy(update={"results": kept, "complete": False})
    return None


def _records(files: Iterable[Path]) -> Iterable[Record]:
    for file in files:
        # The results of one that is damaged stay unknown, and `verify` names them.
        with suppress(ValidationError):
            yield Record.model_validate_json(file.read_bytes())


def _results(
    record: Record, data: Mapping[str, str], folder: Path, unconfirmed: list[str]
) -> dict[str, Result]:
    """The entries of a job's outputs. ``data`` gives the name of each of the user's files."""
    inputs = {os.path.normpath(path): checksum for path, checksum in record.inputs.items()}
    entry = {
        "rule": record.rule,
        "software": digest(record.software),
        "settings": record.settings,
        "data": {data[path]: checksum for path, checksum in inputs.items() if path in data},
        "results": {p: c for p, c in inputs.items() if Path(p).is_relative_to(folder)},
        "unconfirmed": unconfirmed,
    }
    return {
        name: Result.model_validate(entry | {"sha256": checksum})
        for name, checksum in record.outputs.items()
    }


def _save(manifest: Manifest, origins: Origins) -> None:
    text = f"{manifest.model_dump_json(indent=1, exclude_defaults=True)}\n".encode()
    for target in (origins.manifest, origins.copy):
        if not (target.is_file() and target.read_bytes() == text):
            with atomic_path(target) as path:
                path.write_bytes(text)
