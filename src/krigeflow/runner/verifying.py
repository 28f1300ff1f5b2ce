"""Compare a project's folder with its manifest, and change nothing."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from krigeflow.config.loading import review_files
from krigeflow.config.reading import read_yaml
from krigeflow.problems import InputError
from krigeflow.runner.manifest import ELSEWHERE, NAME, Manifest, Origins
from krigeflow.support.checksums import sha256

# The checkout's results/ starts with a README.
_NO_RESULTS = (NAME, "README.md")


@dataclass(frozen=True)
class Verdict:
    """A line for each of the ``changes``, and ``notes`` on what the manifest covers."""

    changes: list[str]
    notes: list[str]


def verify(config: Path, folder: Path) -> Verdict:
    """Check the config, its data, and the results in ``folder``."""
    output = output_of(config)
    manifest = _load(folder / output / NAME).moved_to(output)
    changes = [
        *_other_owner(manifest, config),
        *_changed_sources(manifest, config),
        *_changed_opened(manifest, config.parent),
        *_changed_results(manifest, folder, output),
        *_outdated(manifest),
        *[f"unfinished: no run has yet made {_folders(manifest.pending)}"] * bool(manifest.pending),
    ]
    return Verdict(list(dict.fromkeys(changes)), list(_notes(manifest)))


def output_of(config: Path) -> str:
    """The folder of its results, even where the rest of the config can no longer be understood."""
    with suppress(InputError):
        return os.path.normpath(str(read_yaml(config)[0].get("output", "results")))
    return "results"


def _load(path: Path) -> Manifest:
    try:
        return Manifest.load(path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. A run writes it. If the results are not "
            "beside the config, name their project's folder with '--directory'."
        ) from None
    except ValidationError:
        raise InputError(f"{path} is damaged, or a later krigeflow wrote it.") from None


def _compared(name: str, path: Path, expected: str | None) -> Iterator[str]:
    try:
        if (found := sha256(path)) != expected:
            yield f"{'missing' if not found else 'edited' if expected else 'added'}: {name}"
    except OSError as error:
        yield f"unchecked: {name} cannot be read: {error.strerror}"


def _other_owner(manifest: Manifest, config: Path) -> Iterator[str]:
    if not manifest.config:
        raise InputError("These results are a module's, so there is no config to compare with.")
    first = next(iter(manifest.config))
    if first != config.name and (config.parent / first).exists():
        yield f"another config: these results belong to {first}"


def _changed_opened(manifest: Manifest, folder: Path) -> Iterator[str]:
    versions = (each for result in manifest.results.values() for each in result.opened.items())
    for name, expected in dict.fromkeys(versions):
        yield from _compared(name, folder / name, expected)


def _changed_sources(manifest: Manifest, config: Path) -> Iterator[str]:
    # The first config may have been renamed, and the others lie beside it.
    files = {name: config.parent / name for name in manifest.config}
    files[next(iter(files))] = config
    try:
        configs = [file for name, file in files.items() if not name.startswith(ELSEWHERE)]
        review = review_files(configs, manifest.overrides)
        named, problems = Origins(configs, {}, review.config).data(), review.problems
    except InputError as error:
        named, problems = {}, (str(error),)
    files |= {name: named.get(name, config.parent / name) for name in manifest.data}
    for name, expected in (manifest.config | manifest.data).items():
        if name.startswith(ELSEWHERE) and name not in named:
            yield f"unchecked: {name} lay outside the project, and the config does not lead to it"
            yield from (f"unchecked: {problem}" for problem in problems)
        else:
            yield from _compared(name, files[name], expected)
    yield from (f"added: {name}" for name in named if name not in manifest.data)


def _changed_results(manifest: Manifest, folder: Path, output: str) -> Iterator[str]:
    for name, result in manifest.results.items():
        yield from _compared(name, folder / name, result.sha256)
    known = {*manifest.results, *manifest.pending}
    for parent, folders, files in os.walk(folder / output, followlinks=True):
        folders[:] = sorted(each for each in folders if not each.startswith("."))
        for file in sorted(each for each in files if not each.startswith(".")):
            name = Path(parent, file).relative_to(folder).as_posix()
            if name not in known and name.removeprefix(f"{output}/") not in _NO_RESULTS:
                yield f"added: {name}"


def _outdated(manifest: Manifest) -> Iterator[str]:
    """The results that do not follow from the files that the manifest lists, by their cause."""
    listed = manifest.data | {name: result.sha256 for name, result in manifest.results.items()}
    made_from: dict[str, list[str]] = {}
    unconfirmed: dict[str, list[str]] = {}
    for name, result in manifest.results.items():
        others = [n for n, read in (result.data | result.results).items() if listed.get(n) != read]
        for source in others:
            made_from.setdefault(source, []).append(name)
        for source in () if others else result.unconfirmed:
            unconfirmed.setdefault(source, []).append(name)
    for source, names in made_from.items():
        yield f"outdated: another version of {source} went into {', '.join(names)}"
    for source, names in unconfirmed.items():
        yield f"outdated: no run has confirmed {_folders(names)} against the present {source}"


def _folders(names: list[str]) -> str:
    """Many results in few words: each study's are counted."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault("/".join(name.split("/")[:3]), []).append(name)
    return ", ".join(
        each[0] if len(each) == 1 else f"{len(each)} files in {folder}"
        for folder, each in groups.items()
    )


def _notes(manifest: Manifest) -> Iterator[str]:
    used = (f"{s.version} (commit {s.commit or 'unknown'})" for s in manifest.software.values())
    yield (
        f"The manifest lists {len(manifest.config)} config, {len(manifest.data)} data and "
        f"{len(manifest.results)} result files, from krigeflow {' and '.join(dict.fromkeys(used))}."
    )
    if manifest.overrides:
        yield f"The run set keys with --config, which the file lacks: {manifest.overrides}."
    if not manifest.complete:
        yield "No run has made everything that the config asks for."
