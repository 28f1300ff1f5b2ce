"""The value of a tree, and of a calculation on the columns of a table."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from krigeflow.formulas import syntax, vectors
from krigeflow.formulas.covariates import Covariate
from krigeflow.formulas.functions import CALLABLE
from krigeflow.formulas.levels import Coded
from krigeflow.formulas.syntax import Call, Column, Literal, Node
from krigeflow.formulas.tokens import FormulaError
from krigeflow.formulas.units import with_units
from krigeflow.problems import InputError
from krigeflow.support import columns

Data = Mapping[str, pd.Series]


class Calculation:
    """A tree, with what its first evaluation learnt: knots, scales, and each summary.

    A summary is whatever does not give a value for each row, such as ``mean(depth)``.
    """

    def __init__(self, tree: Node, covariates: Mapping[str, Covariate]) -> None:
        self._tree, self._covariates = tree, covariates
        self._states: dict[Call, dict[Any, Any]] = {}
        self._summaries: dict[Call, Any] = {}
        self._learning = True

    def at(self, data: Data, rows: int) -> Any:
        """The value at the rows of ``data``."""
        try:
            with np.errstate(all="ignore"):
                return self._value(with_units(self._tree, self._covariates), data, rows)
        except Exception as error:  # A function meets a wrong argument with errors of every kind.
            reason = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
            reason = re.sub(r"\S*<lambda>\(\)|\b_\w+\(\)", "the function", reason)
            raise FormulaError(reason) from None
        finally:
            self._learning = False

    def _value(self, node: Node, data: Data, rows: int) -> Any:
        if isinstance(node, Column):
            return data[node.name].copy()
        if isinstance(node, Literal):
            return node.value
        if node in self._summaries:
            return self._summaries[node]
        function = CALLABLE[node.name]
        arguments = [self._value(each, data, rows) for each in node.arguments]
        options = {name: self._value(each, data, rows) for name, each in node.options}
        if getattr(function, "__is_stateful_transform__", False):
            options["_state"] = self._states.setdefault(node, {})
        result = function(*arguments, **options)
        vectors.require_few(*getattr(result, "shape", ())[1:])
        if self._learning and length(result) != rows:
            self._summaries[node] = result
        return result


def length(values: Any) -> int | None:
    """The number of rows of a function's result, if it has rows."""
    if isinstance(values, Coded):
        values = values.values
    if isinstance(values, dict):
        values = next(iter(values.values()), None)
    shape = getattr(values, "shape", ())
    return shape[0] if isinstance(shape, tuple) and shape else None


def columns_of(text: str) -> tuple[str, ...]:
    """The columns that a calculation uses."""
    return syntax.columns_in(_tree(text))


def calculate(text: str, table: pd.DataFrame) -> pd.Series:
    """A calculation's value at each row. As in R, a gap gives a gap, and dates count in days."""
    tree = _tree(text)
    columns.require(table, names := syntax.columns_in(tree))
    covariates = {name: Covariate(name, table, calculated=True) for name in names}
    for name, covariate in covariates.items():
        covariate.refuse_miscased(table, syntax.labels_compared(tree, name))
    data = {name: covariate.with_gaps(table) for name, covariate in covariates.items()}
    try:
        values = Calculation(tree, covariates).at(data, len(table))
        if not (np.isscalar(values) or getattr(values, "shape", None) == (len(table),)):
            raise FormulaError("it does not give one value for each row")
    except FormulaError as error:
        raise InputError(
            f"{columns.source(table)}: '{text}' cannot be calculated, since {error}."
        ) from None
    return pd.Series(values, index=range(len(table))).set_axis(table.index).infer_objects()


def _tree(text: str) -> Node:
    try:
        return syntax.read(text)
    except FormulaError as error:
        raise InputError(f"The calculation '{text:.200}' {error}") from None
