"""The report: one page that needs no other file, no script and no network."""

import html
import platform
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import yaml

from krigeflow.report.exhibits import Grid, Picture, parts
from krigeflow.report.summary import StudySummary
from krigeflow.reproduction.comparison import ComparedPublication

# With more studies than this, each one's figures and tables start folded.
_MOST_UNFOLDED = 3


@dataclass(frozen=True)
class _Study:
    key: str
    summary: StudySummary
    parts: dict[str, list[Picture | Grid]]


def render(
    summaries: Iterable[Path],
    *,
    config: Mapping[str, Any],
    seed: int,
    skipped: Mapping[str, str],
    publications: Sequence[ComparedPublication] = (),
    league: Sequence[Picture | Grid] = (),
    teaching: Sequence[Picture] = (),
) -> str:
    """The page for the studies whose summary.json files are given.

    ``skipped`` gives the reason for each study that did not run, by keys such as ``totals.birds``.
    """
    studies = [_study(path) for path in summaries]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("krigeflow.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["picture"] = lambda item: isinstance(item, Picture)
    environment.filters["subscripts"] = _subscripts
    return environment.get_template("report.html").render(
        studies=studies,
        unfolded=len(studies) <= _MOST_UNFOLDED,
        skipped=skipped,
        publications=publications,
        league=league,
        teaching=teaching,
        seed=seed,
        config=yaml.safe_dump(
            dict(config), sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
        ),
        checksums=_checksums(studies),
        versions=_versions(),
    )


def _subscripts(text: str) -> str:
    return re.sub(r"_\{(.*?)\}", r"<sub>\1</sub>", html.escape(text))


def _study(path: Path) -> _Study:
    summary = StudySummary.load(path)
    return _Study(f"{summary.kind}.{summary.study}", summary, parts(summary, path.parent))


def _checksums(studies: Iterable[_Study]) -> dict[tuple[str, str], list[str]]:
    """The studies that read each file. Two files may share a name, so the digest is in the key."""
    readers: dict[tuple[str, str], list[str]] = {}
    for study in studies:
        for file in study.summary.checksums.items():
            readers.setdefault(file, []).append(study.summary.study)
    return readers


def _versions() -> dict[str, str]:
    """Python, krigeflow, and each package that it asks for and that is installed."""
    versions = {"krigeflow": metadata.version("krigeflow"), "Python": platform.python_version()}
    for requirement in metadata.requires("krigeflow") or ():
        name = re.split(r"[^\w.-]", requirement)[0]
        wanted = "extra ==" not in requirement or "gis" in requirement.partition(";")[2]
        if wanted and (installed := next(iter(metadata.distributions(name=name)), None)):
            versions[name] = installed.version
    return versions
