"""The scorecard as the report shows it: by publication and table, with each note given once."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain

import numpy as np
import pandas as pd

from krigeflow.reproduction.published import Claim, Publication, Published, Table
from krigeflow.reproduction.scorecard import AGREES, DIFFERS, NOT_RUN, UNDECIDED
from krigeflow.support.prose import with_minus

NOT_COMPARABLE, INPUT = "not comparable", "input"

# A table with more numbers than this starts folded.
_MOST_UNFOLDED = 20


@dataclass(frozen=True)
class Entry:
    """One number, as text. ``notes`` count from 1 in those of its table."""

    quantity: str
    published: str
    reproduced: str
    tolerance: str
    verdict: str
    notes: list[int]


@dataclass(frozen=True)
class ComparedTable:
    """A published table beside our values."""

    table: Table
    entries: list[Entry]
    notes: list[str]
    counts: dict[str, int]
    unfolded: bool


@dataclass(frozen=True)
class JudgedClaim:
    """A claim, our verdict, each test's finding with its outcome, and the tests' notes."""

    claim: Claim
    verdict: str
    findings: dict[str, str]
    notes: list[str]


@dataclass(frozen=True)
class ComparedPublication:
    """Its claims and tables. ``counts`` gives the results by verdict, without the inputs."""

    publication: Publication
    claims: list[JudgedClaim]
    tables: list[ComparedTable]
    counts: dict[str, int]


def compare(
    published: Published, scorecard: pd.DataFrame, claims: pd.DataFrame
) -> list[ComparedPublication]:
    """Group the rows of a scorecard and of judged ``claims`` that come from ``published``."""
    counted = scorecard["comparable"] | (scorecard["verdict"] == NOT_RUN)
    copied = (scorecard["role"] == "setting") & (scorecard["verdict"] == AGREES)
    verdicts = scorecard["verdict"].where(counted, NOT_COMPARABLE).mask(copied, INPUT)
    scorecard = scorecard.assign(verdict=verdicts)
    # Redrawing takes the results as they are, and those of an older release have no notes.
    claims = claims.assign(note=claims.get("note", ""))
    compared, reasons = [], [reason.text for reason in published.reasons.values()]
    for publication in published.publications:
        rows = scorecard[scorecard["publication"] == publication.title]
        tables = [
            _table(each, rows[rows["table"] == each.title], reasons) for each in publication.tables
        ]
        results = rows[rows["role"] == "result"]
        tests = claims[claims["publication"] == publication.title]
        judged = [_claim(each, tests[tests["claim"] == each.text]) for each in publication.claims]
        compared.append(ComparedPublication(publication, judged, tables, _counts(results)))
    return compared


def _claim(claim: Claim, tests: pd.DataFrame) -> JudgedClaim:
    findings = dict(zip(tests["finding"], tests["outcome"], strict=True)) if claim.tests else {}
    flags = ";".join(tests["flags"]).split(";")
    reasons = {flag: why for test in claim.tests for flag, why in test.despite.items()}
    notes = [*dict.fromkeys(filter(None, tests["note"].fillna("")))]
    notes += [
        f"The flag {flag} is set aside. {why}" for flag, why in reasons.items() if flag in flags
    ]
    return JudgedClaim(claim, tests["verdict"].iloc[0], findings, notes)


def _counts(rows: pd.DataFrame) -> dict[str, int]:
    verdicts = (AGREES, DIFFERS, UNDECIDED, NOT_COMPARABLE, NOT_RUN)
    return {verdict: int((rows["verdict"] == verdict).sum()) for verdict in verdicts}


def _table(table: Table, rows: pd.DataFrame, reasons: list[str]) -> ComparedTable:
    remarks = [_remarks(note, reasons) for note in rows["note"].fillna("")]
    notes = list(dict.fromkeys(chain(*remarks)))
    entries = [
        Entry(
            quantity=row.quantity.removeprefix(f"{table.title}: "),
            published=with_minus(row.printed),
            reproduced=_like(row.printed, row.reproduced),
            tolerance=_tolerance(row.tolerance),
            verdict=row.verdict,
            notes=sorted(notes.index(remark) + 1 for remark in own),
        )
        for row, own in zip(rows.itertuples(), remarks, strict=True)
    ]
    computed = bool((rows["reproduced"].notna() & (rows["role"] == "result")).any())
    unfolded = computed and len(rows) <= _MOST_UNFOLDED
    return ComparedTable(table, entries, notes, _counts(rows), unfolded)


def _remarks(note: str, reasons: list[str]) -> list[str]:
    """A note taken apart into its reasons and the rest, since rows share some and not others."""
    parts = re.split(f"({'|'.join(map(re.escape, reasons))})", note) if reasons else [note]
    return [part.strip() for part in parts if part.strip()]


def _tolerance(value: float) -> str:
    if 0 < value < 1e-6:
        return with_minus(f"{value:.2g}")
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")


def _like(printed: str, value: float) -> str:
    """Our value with more decimals than the source prints, so that its rounding can be seen."""
    if math.isnan(value):
        return "none"
    shown = -int(Decimal(printed.removeprefix("< ")).as_tuple().exponent)
    decimals = shown if value == round(value, shown) else max(shown + 1, 3)
    tiny = "e" in printed or 0 < abs(value) < 10**-decimals
    return with_minus(f"{value:.4g}" if tiny else f"{value:.{decimals}f}")
