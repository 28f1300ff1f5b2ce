"""From a config file to validated settings, with every problem on the way named at once."""

import copy
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from krigeflow.config.explaining import Mistake, explain
from krigeflow.config.reading import read_yaml
from krigeflow.config.schema import KINDS, Config
from krigeflow.config.sources import paths_in, resolve_paths
from krigeflow.problems import InputError, suggest

# How alike two keys are, by difflib's ratio, if one letter of five is wrong.
_SLIP_OF_THE_PEN = 0.8


@dataclass(frozen=True)
class Review:
    """The studies that could be understood, and a message for everything that could not."""

    config: Config
    problems: tuple[str, ...]


def refuse(problems: Collection[str]) -> None:
    """Raise an ``InputError`` that lists the problems, if there are any."""
    if problems:
        count = "1 problem" if len(problems) == 1 else f"{len(problems)} problems"
        raise InputError("\n".join([f"Found {count}:", *(f"  - {each}" for each in problems)]))


def review_files(paths: list[Path], overrides: Mapping[str, Any] | None = None) -> Review:
    """Validate config files, each laid over those before it. Paths start from the first."""
    content: dict[str, Any] = {}
    repeated = []
    for path in paths:
        layer, messages = read_yaml(path)
        content = _merge(content, layer)
        repeated += messages
    # Relative to the working directory, so that moving the whole folder reruns nothing.
    folder = Path(os.path.relpath(paths[0].parent.resolve()))
    review = review_content(_merge(content, overrides or {}), folder, source=paths[0].name)
    return Review(review.config, (*repeated, *review.problems))


def review_content(content: Mapping[str, Any], folder: Path, *, source: str) -> Review:
    """Validate a config. Studies with a mistake are set aside, so that the rest can be checked."""
    remaining, messages, unclear = copy.deepcopy(_merge({}, content)), [], set()
    while True:
        try:
            config = resolve_paths(Config.model_validate(remaining), folder)
            break
        except ValidationError as error:
            mistakes = explain(error, Config)
        # An unknown key hides the checks that span several keys, so go round again without it.
        mistakes = [mistake for mistake in mistakes if mistake.unknown] or mistakes
        for mistake in mistakes:
            messages.append(mistake.message)
            if not _set_aside(remaining, mistake):
                unclear.add(mistake.location[:2])
    for kind, name, study in list(config.studies()):
        if faults := [fault for path in paths_in(study) if (fault := _fault(path))]:
            messages += [f"{kind}.{name}: {fault}" for fault in faults]
        if faults or (kind, name) in unclear:
            del getattr(config, kind)[name]
    if config.published is not None and (fault := _fault(folder / config.published)):
        messages.append(f"published: {fault}")
    messages += [
        f"figures: {fault}" for path in paths_in(config.figures) if (fault := _fault(path))
    ]
    known = {name for study in config.simulation.values() for name in study.method_names}
    shown = config.figures.methods
    for names in () if messages else shown.values() if isinstance(shown, dict) else [shown]:
        messages += [
            f"figures: no simulation has the method '{name}'. {suggest(name, sorted(known))}"
            for name in names
            if name not in known
        ]
    if not messages and not any(config.studies()):
        messages.append(f"there is no study. Add one under any of: {', '.join(KINDS)}.")
    return Review(config, tuple(f"{source}: {message}" for message in dict.fromkeys(messages)))


def _merge(base: Mapping[str, Any], layer: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in layer.items():
        below = merged.get(str(key))
        if isinstance(value, Mapping):
            value = _merge(below if isinstance(below, Mapping) else {}, value)
        merged[str(key)] = value
    return merged


def _set_aside(content: dict[str, Any], mistake: Mistake) -> bool:
    """Put a misspelt key right, drop an unknown one, or else drop the study that is at fault.

    Returns whether the study's data can still be checked. They cannot where the key's value may
    name columns or say how to read them: a wrong guess would be blamed on the data.
    """
    *path, key = mistake.location if mistake.unknown else mistake.location[:2]
    holder: Any = content
    try:
        for part in path:
            holder = holder[part]
        value = holder.pop(key)
    except (LookupError, TypeError, AttributeError):
        # A shorthand stood here, or an earlier mistake has already taken the study away.
        if len(mistake.location) > 2 and mistake.unknown:
            _set_aside(content, Mistake(mistake.location, mistake.message))
        return True
    for meant in get_close_matches(str(key), mistake.known, n=1):
        if meant in mistake.required or len(path) < 2:
            holder.setdefault(meant, value)
        elif meant not in holder:
            if get_close_matches(str(key), [meant], cutoff=_SLIP_OF_THE_PEN):
                holder[meant] = value
            return isinstance(value, int | float)
    return True


def _fault(path: Path) -> str | None:
    if "{" in str(path):
        return f"Snakemake would take the braces in '{path}' for a wildcard. Rename the file."
    if path.is_file():
        return None if os.access(path, os.R_OK) else f"you have no permission to read '{path}'."
    if path.is_dir():
        return f"'{path}' is a folder, but a file is needed."
    beside = sorted(each.name for each in path.parent.glob("[!.]*") if each.is_file())
    hint = f" {suggest(path.name, beside)}" if beside else ""
    return f"the file '{path}' does not exist (paths start from the config's folder).{hint}"
