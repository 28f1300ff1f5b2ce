"""Dates as people type them: 2019-06-15, 15.06.2019, 06/15/2019, 15 Jun 2019 or 20190615.

A date means the day on the calendar where it was written, so an offset from UTC is dropped.
The order of day and month is one for the whole column, and is asked for where no value shows it.
"""

import re
import unicodedata
from collections.abc import Collection
from datetime import datetime, timedelta
from typing import Literal

import numpy as np
import pandas as pd

from krigeflow.problems import InputError
from krigeflow.support import columns

Order = Literal["dmy", "mdy", "ymd"]

# A month may be cut short after three letters. English, German, French, Spanish and Dutch.
_MONTHS = (
    "january januar janner janvier enero januari",
    "february februar fevrier febrero februari",
    "march marz mrz mars marzo maart mrt",
    "april avril abril",
    "may mai mayo mei",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto augustus",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:,? |t)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|[a-z]{3,4})? ?"
    r"(?:[-+]\d\d:?(?:\d\d)?)?$"
)
_YEAR, _DAY, _NAME = r"(?P<y>\d{4}|\d\d)", r"(?P<d>\d\d?)(?:st|nd|rd|th)?", r"(?P<m>[a-z]{3,})"
_FULL_YEAR = r"(?P<y>(?:1[89]|2[01])\d\d)"
_FORMS = [
    re.compile(form)
    for form in (
        r"(?P<y>\d{4})-(?P<m>\d\d)-(?P<d>\d\d)",
        rf"{_FULL_YEAR}([-/.]) ?(?P<m>\d\d?)\2 ?(?P<d>\d\d?)\.?",
        rf"{_FULL_YEAR}(?P<m>\d\d)(?P<d>\d\d)",
        rf"{_FULL_YEAR}[-/ ]{_NAME}\.?[-/ ]{_DAY}",
        rf"{_DAY}[-/. ]*{_NAME}[-/., ]*{_YEAR}",
        rf"{_NAME}[-/. ]+{_DAY}[-/., ]+{_YEAR}",
    )
]
_IN_FIGURES = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_FIRST_SHORT_YEAR = 1950


class AmbiguousDates(InputError):
    """No value shows which number is the day."""


def are_dates(column: pd.Series) -> bool:
    """Whether most of a column's distinct values are dates."""
    if column.dtype.kind in "iuf":
        if not column.between(18_000_101, 21_991_231).any():
            return False
    elif column.dtype.kind != "O":
        return column.dtype.kind == "M"
    distinct = column.dropna().drop_duplicates()[:1000]
    return 2 * sum(bool(_readings(_text(value), None)) for value in distinct) > len(distinct)


def read(
    table: pd.DataFrame,
    name: str,
    *,
    order: Order | None = None,
    likely: Collection[pd.Timestamp] = (),
) -> pd.Series:
    """The column as dates and times by the local clock, with its gaps.

    Where the values allow several orders, one that gives only ``likely`` dates is taken.
    """
    column = table[name]
    if column.dtype.kind == "M":
        return columns.local_times(column)
    which, distinct = column.factorize()
    readings = [_readings(_text(value), order) for value in distinct]

    def reject(bad: list[bool], reason: str) -> None:
        columns.reject(table, name, np.array([*bad, False])[which], reason)

    reject(
        [not each for each in readings],
        f"the column holds dates{f' in the order {order}' if order else ''}. Write it as "
        "2021-06-30, or list it under 'missing'.",
    )
    counts = {each: sum(each in found for found in readings) for each in ("dmy", "mdy", "ymd")}
    best = max(counts, key=counts.__getitem__)
    reject(
        [best not in each for each in readings],
        "other rows have the day and the month in another order. Write all the dates alike.",
    )
    possible = {
        tuple(found[each] for found in readings) for each in counts if counts[each] == len(readings)
    }
    possible = {dates for dates in possible if set(dates) <= set(likely)} or possible
    try:
        reject(
            [len(set(versions)) > 1 for versions in zip(*possible, strict=True)],
            "no date in the column shows which number is the day. Add 'date_order: dmy' or "
            "'date_order: mdy' beside 'file', or write the dates as 2021-06-30.",
        )
    except InputError as error:
        raise AmbiguousDates(str(error)) from None
    moments = np.array([*possible.pop(), None], dtype="datetime64[us]")
    return pd.Series(moments[which], index=table.index, name=name)


def _text(value: object) -> str:
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
    if not text.isascii():
        text = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return " ".join(text.lower().split())


def _readings(text: str, order: Order | None) -> dict[str, datetime]:
    """The moment that the text means under each order of day, month and year that it allows."""
    text, since_midnight = _WEEKDAY.sub("", text), timedelta()
    if clock := _CLOCK.search(text):
        hour, minute, second = (float(part or 0) for part in clock.groups()[:3])
        if hour > 24 or minute > 59 or second > 60:
            return {}
        hour = hour % 12 + 12 * (clock[4] == "pm") if clock[4] else hour
        text = text[: clock.start()]
        since_midnight = timedelta(hours=hour, minutes=minute, seconds=second)
    if figures := _IN_FIGURES.fullmatch(text):
        first, mark, second_part, last = figures.groups()
        parts = {"dmy": (last, second_part, first), "mdy": (last, first, second_part)}
        # A short year stands first only in the manner of ISO, as in 19-06-15.
        if len(first) == len(last) == 2 and (mark == "-" or order == "ymd"):
            parts["ymd"] = (first, second_part, last)
        parts = {each: found for each, found in parts.items() if order in (None, each)}
    elif form := next(filter(None, (each.fullmatch(text) for each in _FORMS)), None):
        found = form["y"], form["m"], form["d"]
        parts = dict.fromkeys(("dmy", "mdy", "ymd"), found)
    else:
        return {}
    days = {each: _day(*found) for each, found in parts.items()}
    return {each: day + since_midnight for each, day in days.items() if day}


def _day(year: str, month: str, day: str) -> datetime | None:
    number = int(year)
    if len(year) == 2:
        number = _FIRST_SHORT_YEAR + (number - _FIRST_SHORT_YEAR) % 100
    named = [k for k, names in enumerate(_MONTHS, 1) if f" {month}" in f" {names}"]
    try:
        return datetime(number, named[0] if len(named) == 1 else int(month), int(day))
    except ValueError:
        return None
