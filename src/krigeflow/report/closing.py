"""The last words of a run: the answers, the warnings and where the files are."""

import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path

from krigeflow.report.summary import StudySummary

# Starts the entry of a log file that says why the job stopped.
STOPPED = "Stopped: "


def closing_summary(
    summaries: Iterable[Path], skipped: Mapping[str, str], pages: Iterable[Path]
) -> str:
    """Describe the finished studies, the ``skipped`` ones with their reasons, and the ``pages``."""
    blocks = [_study(path) for path in summaries]
    blocks += [f"{study}\n{_item(f'Skipped: {reason}')}" for study, reason in skipped.items()]
    blocks += [f"{page.stem.capitalize()}: {page}" for page in pages]
    return "".join(f"\n{block}\n" for block in blocks)


def failure_summary(logs: Iterable[Path], *, since: float) -> str:
    """Why each job stopped, for those of the ``logs`` written ``since`` a time stamp."""
    blocks = []
    for log in logs:
        if not log.exists() or log.stat().st_mtime < since:
            continue
        _, stopped, reason = log.read_text(encoding="utf-8", errors="replace").partition(STOPPED)
        if stopped:
            lines = reason.partition("\nTraceback")[0].splitlines()
            blocks.append("\n".join([f"{STOPPED}see {log}", *map(_item, lines)]))
    return "".join(f"\n{block}\n" for block in blocks)


def _study(path: Path) -> str:
    summary = StudySummary.load(path)
    lines = [*summary.headline, *(f"Warning: {flag.message}" for flag in summary.warnings)]
    files = f"  Files: {path.parent}"
    return "\n".join([f"{summary.kind}.{summary.study}", *map(_item, lines), files])


def _item(text: str) -> str:
    return textwrap.indent(text, "  ")
