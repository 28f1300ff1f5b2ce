"""Set each published number beside our own, and say whether and why the two differ."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from krigeflow.problems import InputError, suggest
from krigeflow.reproduction.published import Printed, Published, Reason, Row, Table
from krigeflow.simulation.performance import ENOUGH_REPLICATES

AGREES, DIFFERS, UNDECIDED, NOT_RUN = "agrees", "differs", "undecided", "not run"
MEND = "Mend the file of published values, or drop the key 'published' from the config."
UNEXPLAINED = "No reason for this difference has been recorded."
SETTING = "An input taken from the source, and not a result."
TOO_RANDOM = (
    "Ours is over a tenth away. Chance alone could do that, so it shows neither agreement nor a "
    "difference."
)
# However random a computation is, numbers further apart than this share do not agree.
_NEAR = 0.1


@dataclass(frozen=True)
class Run:
    """What a run offers for comparison. Studies go by keys such as ``kriging.my_study``.

    ``settings`` holds those of every study that ran, as JSON values, and ``skipped`` the reason
    for each of the config's other studies.
    """

    results: Path
    settings: Mapping[str, Any]
    skipped: Mapping[str, str]

    def why_not(self, study: str) -> str:
        """Why a study did not run."""
        return self.skipped.get(study, "The config has no such study.")


@dataclass(frozen=True)
class Found:
    """A number of ours, with the flags of its rows and its standard error.

    ``parts`` are the values of which it is the mean.
    """

    value: float = math.nan
    flags: tuple[str, ...] = ()
    error: float = 0.0
    parts: tuple[float, ...] = ()


def scorecard(published: Published, run: Run) -> pd.DataFrame:
    """A row for each published number. One that a finished study does not yield is an error."""
    rows, problems = [], []
    for publication in published.publications:
        for table in publication.tables:
            kind, study = table.study.split(".", 1)
            for row, column, quantity, printed in _numbers(table):
                reasons = [published.reasons[name] for name in table.reasons_of(row)]
                try:
                    reproduced, verdict, note = _compare(run, table, row, column, printed, reasons)
                except InputError as error:
                    problems.append(f"{table.study}, '{table.title}: {quantity}': {error}")
                    continue
                rows.append(
                    {
                        "study": study,
                        "quantity": f"{table.title}: {quantity}",
                        "published": printed.value,
                        "reproduced": reproduced,
                        "tolerance": printed.tolerance,
                        "verdict": verdict,
                        "note": note,
                        "printed": printed.printed,
                        "role": "setting" if row.setting or row.input else "result",
                        "kind": kind,
                        "publication": publication.title,
                        "table": table.title,
                        "comparable": not row.absent and all(r.comparable for r in reasons),
                    }
                )
    if problems:
        raise InputError("\n".join([*problems, MEND]))
    return pd.DataFrame(rows)


def _numbers(table: Table) -> Iterator[tuple[Row, str, str, Printed]]:
    for row in table.rows:
        columns = table.columns or {row.column or "": ""}
        for (column, label), printed in zip(columns.items(), row.published, strict=True):
            yield row, column, f"{row.quantity}, {label}" if label else row.quantity, printed


def _compare(
    run: Run, table: Table, row: Row, column: str, printed: Printed, reasons: list[Reason]
) -> tuple[float, str, str]:
    """Our value, the verdict and the note."""
    if table.study not in run.settings:
        return math.nan, NOT_RUN, run.why_not(table.study)
    if row.absent:
        found = Found()
    elif row.setting:
        found = Found(_setting(run.settings[table.study], row.setting))
    else:
        path = run.results / table.path_of(row)
        found = read_number(path, table.where | row.where, column, row.take)
    flagged = [f"Our result is flagged: {', '.join(found.flags)}."] if found.flags else []
    gap = abs(found.value - printed.value)
    if gap <= min(printed.tolerance, printed.precision + _NEAR * abs(printed.value)):
        apart = [each.text for each in reasons if not each.comparable]
        note = SETTING if row.setting or row.input else " ".join([*apart, *flagged])
        return found.value, AGREES, note
    apply = [
        each.text for each in reasons if not each.if_flagged or {*each.if_flagged} & {*found.flags}
    ]
    if gap <= printed.tolerance:
        return found.value, UNDECIDED, " ".join([*apply, TOO_RANDOM, *flagged])
    return found.value, DIFFERS, " ".join([*(apply or [UNEXPLAINED]), *flagged])


def _setting(settings: Any, key: str) -> float:
    try:
        for part in key.split("."):
            settings = settings[int(part) if isinstance(settings, list) else part]
        return float(settings)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"the study has no number under the key '{key}'.") from None


def read_number(
    path: Path, where: Mapping[str, Any], column: str, take: str = "value", error: str | None = None
) -> Found:
    """A number from the rows of a result file that match ``where``, and its ``error`` column."""
    if not path.is_file():
        raise InputError(f"the study wrote no {path.name}.")
    table = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)
    for name in filter(None, [*where, column, error]):
        if name not in table:
            raise InputError(f"{path.name} has no column '{name}'. {suggest(name, table.columns)}")
    for name, value in where.items():
        table = table[table[name] == value]
    if table.empty or (take == "value" and len(table) > 1):
        raise InputError(f"{len(table)} rows of {path.name} match {dict(where)}.")
    if take == "count":
        return Found(len(table))
    values = pd.to_numeric(table[column], errors="coerce")
    if values.isna().any():
        raise InputError(f"{path.name} has no number under '{column}' at {dict(where)}.")
    value = values.iloc[-1] - values.iloc[0] if take == "rise" else values.mean()
    se = float(table[error].iloc[0]) if error else 0.0
    return Found(float(value), flags_of(table), se, tuple(values) if take == "mean" else ())


def flags_of(rows: pd.DataFrame) -> tuple[str, ...]:
    """The codes in the column ``flags``, and a simulation's own warning of too few replicates."""
    codes = ";".join(rows["flags"].dropna()).split(";") if "flags" in rows else []
    if "replicates" in rows and rows["replicates"].min() < ENOUGH_REPLICATES:
        codes.append("few_replicates")
    return tuple(dict.fromkeys(filter(None, codes)))
