"""Formulas and times as they were read before release 0.3, which the fits of then depend on.

There ``x[1]`` was the second element, ``3:1`` was empty, a time was in days and in UTC, 20190615
was a number, a test of NaN was false, and ``round``, ``bs`` and chains of ``%%`` differed from R's.
"""

import ast
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from krigeflow.formulas import basis, covariates, curves, expressions, factors
from krigeflow.formulas.functions import OPERATORS
from krigeflow.formulas.tokens import tokens
from krigeflow.support import columns

MARK = "read_as_before_0_3"


def is_marked(sites: pd.DataFrame) -> bool:
    """Whether the sites are those of a fit from before 0.3."""
    return MARK in sites.attrs


def times(column: pd.Series) -> pd.Series:
    """The column with text read as numbers or as dates, and with any time in UTC."""
    if pd.api.types.infer_dtype(column) not in ("datetime", "datetime64"):
        if columns.quantities(column) is not None:
            return column
        column = column.astype("string")
        if not column.str.match(r"\d{4}[-/]\d", na=False).any():
            return pd.to_numeric(column, errors="coerce")
    return pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True).dt.tz_localize(None)


def _as_date(x: Any, format: str = "ISO8601") -> Any:
    given = pd.Series(x)
    if columns.quantities(given) is None:
        given = pd.to_datetime(given.astype(object), format=format, utc=True)
    days = np.floor(np.asarray(columns.quantities(given)))
    return days if np.ndim(x) else days[0]


_bs = partial(curves.bs, _continued=False)
_bs.__is_stateful_transform__ = True  # type: ignore[attr-defined]


class _Code(expressions.AsInR):
    def _binds_tighter_than(self, sign: ast.operator | str | None) -> bool:
        return isinstance(sign, ast.Mult | ast.Div)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        return self.generic_visit(node)


class _Factor(factors.Factor):
    code = _Code
    names = factors.Factor.names | {
        "_sequence": lambda first, last: np.arange(first, last + 1),
        "_compare": lambda *parts: OPERATORS["_compare"](*parts) == 1,
        "_equal": lambda *parts: OPERATORS["_equal"](*parts) == 1,
        "as_Date": _as_date,
        "bs": _bs,
        "c": lambda *parts: list(factors.Factor.names["c"](*parts)),
        "round": lambda x, digits=0: np.round(OPERATORS["_number"](x), digits),
    }


class _Covariate(covariates.Covariate):
    def __init__(self, name: str, sites: pd.DataFrame, *, calculated: bool) -> None:
        super().__init__(name, sites, calculated=True)
        self.zone, self.calendar_kind = None, None

    def _dates(self, table: pd.DataFrame) -> pd.Series:
        return times(table[self.name])

    def refuse_miscased(self, sites: pd.DataFrame, labels: Collection[str]) -> None:
        """What was fitted is not refused."""

    def refuse_disguise(self, sites: pd.DataFrame, written: str) -> None:
        """What was fitted is not refused."""


class Basis(basis.Basis):
    """The counterpart of ``basis.Basis``."""

    factor, covariate = _Factor, _Covariate

    def __init__(self, formula: str, sites: pd.DataFrame, standardise: bool) -> None:
        words = list(tokens(formula))
        for k in reversed(range(len(words))):
            if expressions.is_truth(words, k) and words[k - 1].text != "=":
                formula = f"{formula[: words[k].start]}`{words[k].text}`{formula[words[k].end :]}"
        super().__init__(formula, sites, standardise)
