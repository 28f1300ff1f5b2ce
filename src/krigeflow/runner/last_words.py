"""What a run prints when it ends: the answers that it has, and why any job stopped."""

import csv
import json
import sys
from pathlib import Path

from krigeflow.report.closing import closing_summary, failure_summary
from krigeflow.runner import interrupts
from krigeflow.runner.internals import Internals


def say_last_words(
    run: Internals,
    folder: Path,
    *,
    results: Path,
    studies: list[tuple[str, str]],
    skipped: dict[str, str],
    pages: list[str],
    since: float,
) -> None:
    """Speak of the ``studies``, each a kind and a name, whose results this run has up to date."""
    if interrupts.pressed() or not run.has_started():
        return
    pending = run.pending_jobs()
    made = {folder / file for job in run.done_jobs() for file in job.outputs}
    summaries = []
    # Redrawing takes the results as they are, so it has no answers to give.
    for kind, name in () if run.is_only_target("figures") else studies:
        own = folder / results / kind / name
        if own / "summary.json" in made:
            summaries.append(own / "summary.json")
        elif own / "totals.csv" in made:
            print(_unchecked_total(own))
    places = (folder / results / Path(page).relative_to("<results>") for page in pages)
    finished = [page for page in places if page in made]
    print(closing_summary(summaries, skipped, finished), end="", flush=True)
    logs = [folder / log for job in pending for log in job.logs]
    print(failure_summary(logs, since=since), end="", file=sys.stderr)


def _unchecked_total(study: Path) -> str:
    """A total whose run did not go on to the summary, with the warnings that are known so far."""
    with (study / "totals.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["zone"] == "all"]
    warnings = json.loads((study / "totals_flags.json").read_text(encoding="utf-8"))["warnings"]
    lines = [
        *map(_total, rows),
        *(f"Warning: {flag['message']}" for flag in warnings),
        f"Warning: This run gives no verdict on the total. The target totals.{study.name} does.",
        f"Files: {study}",
    ]
    return "\n  ".join([f"\ntotals.{study.name}", *lines])


def _total(row: dict[str, str]) -> str:
    rounded = (f"{float(row[name] or 'nan'):.3g}" for name in ("estimate", "lower", "upper"))
    estimate, lower, upper = (f"{float(text):,.15g}" for text in rounded)
    when = f" in {row['time']}" if "time" in row else ""
    of = f" of {row['response']}" if "response" in row else ""
    return f"Total{of}{when}: {estimate} ({lower} to {upper})."
