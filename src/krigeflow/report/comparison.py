"""The scorecard as the report shows it: by publication and table, with each note given once."""

import math
from dataclasses import dataclass
from decimal import Decimal

import pandas as pd

from krigeflow.config.reproduction import Publication, Published, Table
from krigeflow.report.exhibits import rounded, with_minus
from krigeflow.report.scorecard import VERDICTS


@dataclass(frozen=True)
class Entry:
    """One number, as text. ``note`` counts from 1 in its table's notes, and is 0 for none."""

    quantity: str
    published: str
    reproduced: str
    tolerance: str
    verdict: str
    note: int


@dataclass(frozen=True)
class ComparedTable:
    """A published table beside our values."""

    table: Table
    entries: list[Entry]
    notes: list[str]
    counts: dict[str, int]


@dataclass(frozen=True)
class ComparedPublication:
    """Its tables. ``counts`` are of the results by verdict, apart from the ``settings``."""

    publication: Publication
    tables: list[ComparedTable]
    counts: dict[str, int]
    settings: int


def compare(published: Published, scorecard: pd.DataFrame) -> list[ComparedPublication]:
    """Group the rows of a scorecard that was made from these ``published`` values."""
    compared = []
    for publication in published.publications:
        rows = scorecard[scorecard["publication"] == publication.title]
        tables = [_table(each, rows[rows["table"] == each.title]) for each in publication.tables]
        results = rows[rows["role"] == "result"]
        compared.append(
            ComparedPublication(publication, tables, _counts(results), len(rows) - len(results))
        )
    return compared


def _counts(rows: pd.DataFrame) -> dict[str, int]:
    return {verdict: int((rows["verdict"] == verdict).sum()) for verdict in VERDICTS}


def _table(table: Table, rows: pd.DataFrame) -> ComparedTable:
    rows = rows.fillna({"note": ""})
    notes = list(dict.fromkeys(filter(None, rows["note"])))
    entries = [
        Entry(
            quantity=row.quantity.removeprefix(f"{table.title}: "),
            published=with_minus(row.printed),
            reproduced=_like(row.printed, row.reproduced),
            tolerance=with_minus(
                rounded(row.tolerance, 2) if row.tolerance >= 10 else f"{row.tolerance:.2g}"
            ),
            verdict=row.verdict,
            note=notes.index(row.note) + 1 if row.note else 0,
        )
        for row in rows.itertuples()
    ]
    return ComparedTable(table, entries, notes, _counts(rows))


def _like(printed: str, value: float) -> str:
    """Our value with a decimal more than the source prints, so that its rounding can be seen."""
    if math.isnan(value):
        return "none"
    decimals = 1 - int(Decimal(printed.removeprefix("< ")).as_tuple().exponent)
    if value == round(value, decimals - 1):
        decimals -= 1
    tiny = "e" in printed or 0 < abs(value) < 10**-decimals
    return with_minus(f"{value:.4g}" if tiny else f"{value:.{decimals}f}")
