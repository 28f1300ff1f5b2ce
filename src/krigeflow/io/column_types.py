"""Decide which columns of text hold numbers, and in which country's notation.

A column that cannot be settled stays text and gets a *doubt*: a message that stops a study only
if the study uses that column.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from krigeflow.config.sources import TableOptions, Value
from krigeflow.io.findings import Findings
from krigeflow.problems import InputError
from krigeflow.support import columns, dates
from krigeflow.support.arrays import Array
from krigeflow.support.columns import tidy
from krigeflow.support.spelling import as_number, label

# Among labels, words such as "None" are levels; among numbers they can only be gaps.
_GAPS_IN_TEXT = ["", "NA", "N/A", "#N/A", "<NA>", "NaN", "NULL", "\\N"]
_GAPS_IN_NUMBERS = ["na", "n/a", "n.a.", "#n/a", "#nv", "nan", "null", "none", "."]
_BLANK_GROUPS = " \u00a0\u202f\u2009'’"
_CODE = r"^(0\d+|\d{16,})$"
_DECORATED = r"^([<>≤≥~$€£] ?[-+]?\d[\d.,]*|\([\d.,]+\)|[-+]?\d[\d.,]*(-| ?[%‰€°].*| \pL{1,3}))$"
_DEGREES = r"^\d[\d.,]*(°.*\d.*|°? ?[NSEW])$"
_PART_OF_A_YEAR = r"^(19|20)\d\d[.,]\d\d?$"
_OTHER_MARK = {".": ",", ",": "."}

Origin = Literal["text", "semicolons", "workbook", "r"]


def _number_pattern(decimal: str, groups: str) -> str:
    point = re.escape(decimal)
    whole = rf"(\d+|[1-9]\d{{0,2}}([{groups}]\d{{3}})+)"
    return rf"^[-+−]?({whole}({point}\d*)?|{point}\d+)([eE][-+]?\d+)?$"


_ANY_NUMBER = re.compile(
    "|".join(_number_pattern(mark, other + _BLANK_GROUPS) for mark, other in _OTHER_MARK.items()),
    re.ASCII,
)


def is_number(text: str) -> bool:
    """Whether the text is a number in any notation."""
    return _ANY_NUMBER.match(text.strip()) is not None


def is_code(values: Array, codes: Sequence[Value]) -> Array:
    """Where the numbers are gap codes, compared in the precision in which they are stored."""
    numbers = np.array([number for number in map(as_number, codes) if number is not None])
    with np.errstate(over="ignore"):
        return np.isin(
            values, numbers.astype(values.dtype) if values.dtype.kind == "f" else numbers
        )


@dataclass(frozen=True)
class _Text:
    """A column of text. ``fits[mark]`` says where it is a number with that decimal mark."""

    strings: pa.Array
    filled: Array
    fits: dict[str, Array]

    def proves(self, mark: str) -> bool:
        """Whether this is a column of numbers, of which one can be read with ``mark`` only."""
        return self.mostly_numbers and bool((self.fits[mark] & ~self.fits[_OTHER_MARK[mark]]).any())

    @cached_property
    def mostly_numbers(self) -> bool:
        """Whether most values are numbers, or nearly all distinct ones, as beside a common "ND"."""
        numeric = self.fits["."] | self.fits[","]
        if 2 * numeric.sum() >= self.filled.sum():
            return True
        if not numeric.any():
            return False
        numbers, words = (
            len(self.strings.filter(rows).unique()) for rows in (numeric, self.filled & ~numeric)
        )
        return numbers > 4 * words


def assign_types(
    table: pd.DataFrame,
    options: TableOptions,
    findings: Findings,
    *,
    labels: Collection[str] = (),
    keys: Collection[str] = (),
    origin: Origin = "text",
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table with numbers as numbers and gaps as NaN, and the doubts about its columns.

    Columns in ``labels`` become numbers only if they are plain integers. Those in ``keys``
    tell rows apart, so they stay text where 3.10 would become 3.1. ``origin`` bears on what
    "1.234" and "1,234" may mean. Factors, durations and times with a zone keep their type.
    """
    texts = {
        name: _scan(column, options, keep_na=name in options.text)
        for name, column in table.items()
        if not _is_typed(column)
    }
    measured = [text for name, text in texts.items() if name not in (*options.text, *labels)]
    proven = [mark for mark in ".," if any(text.proves(mark) for text in measured)]
    file_mark = options.decimal or _OTHER_MARK.get(options.thousands or "")
    if file_mark is None and len(proven) == 1:
        file_mark = proven[0]

    typed, doubts = table.copy(), {}
    for name in table.columns:
        if name not in texts:
            if isinstance(table[name].dtype, pd.CategoricalDtype):
                typed[name] = _tidy_levels(table[name], options.missing)
                continue
            if _too_long_for_floats(table[name]):
                digits = table[name].astype("string").astype(object).where(table[name].notna())
                typed[name] = digits.mask(digits.isin(map(label, options.missing)))
            elif pd.api.types.is_numeric_dtype(table[name]):
                typed[name] = _without_codes(table[name], options.missing)
            if name in options.text:
                typed[name] = typed[name].map(label, na_action="ignore").astype(object)
            continue
        text = texts[name]
        typed[name] = text.strings.to_pandas().set_axis(table.index)
        if name in options.text or (name in labels and not _all_match(text, r"^-?\d+([.,]0)?$")):
            continue
        if name not in options.numbers and _are_codes(text, key=name in keys, origin=origin):
            continue
        try:
            if options.date_order and dates.are_dates(typed[name]):
                typed[name] = dates.read(typed, name, order=options.date_order)
            elif _holds_numbers(typed, name, text, options):
                mark = _decimal_mark(typed, name, text, file_mark, origin, options)
                numbers = _parse(typed, name, text, mark, findings)
                if name not in options.numbers:
                    _refuse_merged_codes(typed, name, text)
                typed[name] = _without_codes(numbers, options.missing)
        except InputError as error:
            doubts[name] = str(error)
    return typed, doubts


def _is_typed(column: pd.Series) -> bool:
    return (
        isinstance(column.dtype, pd.CategoricalDtype | pd.DatetimeTZDtype)
        or column.dtype.kind in "iufm"
    )


def _too_long_for_floats(column: pd.Series) -> bool:
    """Such whole numbers are codes, which a single gap would otherwise round."""
    return column.dtype.kind in "iu" and bool((column.astype(float).abs() >= 2**53).any())


def _tidy_levels(column: pd.Series, codes: Sequence[Value]) -> pd.Series:
    """A factor with its levels as text, in their order. Only an empty one or a code is a gap."""
    gaps = ["", *(label(code).strip() for code in codes)]
    spelt = pd.Series([tidy(label(level)) for level in column.cat.categories], dtype=object)
    places, levels = spelt.mask(spelt.isin(gaps)).factorize()
    values = np.append(places, -1)[column.cat.codes]
    return pd.Series(pd.Categorical.from_codes(values, levels, column.cat.ordered), column.index)


def _are_codes(text: _Text, *, key: bool, origin: Origin) -> bool:
    """Whether text that looks like numbers would lose its meaning as numbers."""
    if origin == "r" and _all_match(text, r"^\d+$"):
        return True  # R had them as text, and so as a factor.
    # A few values rule out most columns, and spare them a pass over all.
    dated = _matches(text.strings[:100], _PART_OF_A_YEAR).any()
    if not (key or (dated and _all_match(text, _PART_OF_A_YEAR))):
        return False
    return bool(columns.shortened_parts(text.strings.to_pandas()).any())


def _matches(strings: pa.Array, pattern: str) -> Array:
    return np.asarray(pc.match_substring_regex(strings, pattern).fill_null(False))


def _all_match(text: _Text, pattern: str) -> bool:
    return bool(_matches(text.strings, pattern)[text.filled].all())


def _scan(column: pd.Series, options: TableOptions, *, keep_na: bool) -> _Text:
    if not isinstance(column.dtype, pd.StringDtype):
        column = column.astype(object).map(label, na_action="ignore").astype(object)
    strings = pa.chunked_array(pa.array(column, pa.large_string(), from_pandas=True))
    strings = pc.utf8_trim_whitespace(strings.combine_chunks())
    if not pc.all(pc.string_is_ascii(strings), min_count=0).as_py():
        distinct = strings.dictionary_encode()
        spelt = [tidy(value) for value in distinct.dictionary.to_pylist()]
        strings = pa.array(spelt, pa.large_string()).take(distinct.indices)
    if pc.any(pc.starts_with(strings, '="')).as_py():
        # The way to make a spreadsheet keep leading zeros.
        strings = pc.replace_substring_regex(strings, r'^="([^"]*)"$', r"\1")
    codes = [label(code).strip() for code in options.missing]
    gaps = pa.array([*([""] if keep_na else _GAPS_IN_TEXT), *codes], pa.large_string())
    strings = pc.if_else(pc.is_in(strings, gaps), None, strings)
    fits = {
        mark: _matches(strings, _number_pattern(mark, other + _BLANK_GROUPS))
        for mark, other in _OTHER_MARK.items()
    }
    filled = np.array(strings.is_valid())
    if (words := filled & ~fits["."] & ~fits[","]).any() and (filled & ~words).any():
        gap_words = pa.array(_GAPS_IN_NUMBERS + [code.lower() for code in codes])
        filled[words] = ~np.asarray(pc.is_in(pc.utf8_lower(strings.filter(words)), gap_words))
    return _Text(strings, filled, fits)


def _holds_numbers(table: pd.DataFrame, name: str, text: _Text, options: TableOptions) -> bool:
    if name in options.numbers:
        return True
    if text.mostly_numbers:
        return not (_all_match(text, r"^\w+$") and _matches(text.strings, _CODE).any())
    decorated = _matches(text.strings, _DECORATED)
    if 2 * (decorated | text.fits["."] | text.fits[","]).sum() > text.filled.sum():
        reason = (
            "a number must stand alone. Remove the unit or sign, or list the column under 'text' "
            "if it holds labels."
        )
        degrees = (
            "a number must stand alone. For a place, write decimal degrees, negative to the west "
            "and the south: -5.5 for 5°30'W."
        )
        columns.reject(table, name, _matches(text.strings, _DEGREES), degrees)
        columns.reject(table, name, decorated, reason)
    return False


def _decimal_mark(
    table: pd.DataFrame,
    name: str,
    text: _Text,
    file_mark: str | None,
    origin: Origin,
    options: TableOptions,
) -> str:
    if file_mark is not None and (options.decimal or options.thousands in _OTHER_MARK):
        return file_mark
    own = [mark for mark in ".," if text.proves(mark)]
    mark = max(own, key=lambda mark: text.fits[mark].sum()) if own else file_mark
    either = text.fits["."] & text.fits[","]
    if mark is None:
        # Semicolons are the habit of the countries where 1.234 is over a thousand.
        unsettled = _matches(text.strings, "[.,]" if origin == "semicolons" else ",")
    elif origin == "workbook" and mark == ".":
        # A workbook's stored numbers say nothing of the notation of those typed as text.
        unsettled = _matches(text.strings, ",")
        unsettled &= not (unsettled & text.fits["."] & ~either).any()
    elif own:
        return mark
    else:
        # Another column's notation is trusted only where small values here have no mark.
        unsettled = _matches(text.strings, re.escape(_OTHER_MARK[mark]))
        unsettled &= bool(unsettled[either].all())
    reason = (
        "that mark may start the decimals or group the thousands. Say which mark is the decimal "
        "one, with 'decimal: \".\"' or 'decimal: \",\"'."
    )
    columns.reject(table, name, unsettled & either, reason)
    return mark or "."


def _parse(table: pd.DataFrame, name: str, text: _Text, mark: str, findings: Findings) -> pd.Series:
    other, fits = _OTHER_MARK[mark], text.fits[mark]
    reason = (
        "the column holds numbers. Correct it, with 0 for none and a small number for a trace; or "
        "list it under 'missing' if nothing was measured; or list the column under 'text' if it "
        "holds labels."
    )
    columns.reject(table, name, text.filled & ~fits & ~text.fits[other], reason)
    reason = (
        f"the decimal mark here is '{mark}'. Use one mark throughout, and name it in 'decimal'."
    )
    columns.reject(table, name, text.filled & ~fits, reason)

    strings = pc.if_else(fits, text.strings, None)
    if _matches(strings, f"[{other}−{_BLANK_GROUPS}]").any():
        if not text.proves(mark) and (grouped := _matches(strings, f"[{other}]")).any():
            findings.notes.append(
                f"{columns.source(table)}: in '{name}', the '{other}' of "
                f"{table[name][grouped].iloc[0]} was read as a thousands mark."
            )
        strings = pc.replace_substring_regex(strings, f"[{other}{_BLANK_GROUPS}]", "")
        strings = pc.replace_substring(strings, "−", "-")
    if mark == ",":
        strings = pc.replace_substring(strings, ",", ".")
    values = strings.cast(pa.float64()).to_numpy(zero_copy_only=False)
    whole = (np.abs(values) < 2**53).all() and not _matches(strings, "[.eE]").any()
    return pd.Series(values.astype(np.int64) if whole else values, index=table.index)


def _refuse_merged_codes(table: pd.DataFrame, name: str, text: _Text) -> None:
    """Numbering such as 3.1, 3.2, ..., 3.10 never has a 0 after the point, as measurements do."""
    if not _all_match(text, r"^\d+\.[1-9]\d*$"):
        return
    padded = table[name].str.endswith("0", na=False)
    reason = (
        "as a number that is the same as another value without its last 0. List the column under "
        "'text' if these are codes, or under 'numbers' if they are measurements."
    )
    twins = padded & table[name].str.rstrip("0").isin(table[name].dropna().unique())
    columns.reject(table, name, twins.to_numpy(), reason)


def _without_codes(column: pd.Series, codes: Sequence[Value]) -> pd.Series:
    if pd.api.types.is_integer_dtype(column) and column.notna().all():
        values = column.to_numpy(np.int64)
    else:
        single = str(column.dtype).lower() == "float32"
        values = column.to_numpy(np.float32 if single else float, na_value=np.nan)
    coded = is_code(values, codes)
    if coded.any() or values.dtype.kind == "f":
        values = np.where(coded, np.nan, values.astype(float))
    return pd.Series(values, index=column.index)
