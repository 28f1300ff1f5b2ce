"""A column or call of a formula, with all that it takes from the sites and keeps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from krigeflow.formulas import syntax
from krigeflow.formulas.covariates import Covariate
from krigeflow.formulas.evaluation import Calculation, Data, length
from krigeflow.formulas.expressions import Expression
from krigeflow.formulas.levels import Coded, codes, levels_of
from krigeflow.formulas.tokens import FormulaError
from krigeflow.formulas.vectors import ROWS_DEPEND
from krigeflow.support import columns
from krigeflow.support.arrays import Array


class Factor:
    """What a term multiplies. It has ``levels`` if it is coded by contrasts.

    Knots and scales come from the sites, and so does each call that gives a summary and not a
    value for each row, such as ``mean(depth)``. Anything else that depends on the other rows is
    refused, since a target's prediction would then depend on which other targets there are.
    """

    def __init__(
        self, expression: Expression, data: Data, covariates: Mapping[str, Covariate]
    ) -> None:
        self.expression, self.label, tree = expression, expression.label, expression.tree
        self._calculation = tree and Calculation(tree, covariates)
        self._coding: tuple[Any, bool] = (None, True)
        self.centre, self.scale = 0.0, 1.0
        self.at_sites = values = self.evaluate(data)
        self.logical = isinstance(values, pd.Series) and values.dtype == bool
        self.levels: list[Any] | None = None
        if isinstance(values, pd.Series) and values.dtype.kind not in "biuf":
            self.levels = levels_of(values)
        if tree and any(map(_makes_a_vector, syntax.nodes(tree))):
            self._require_row_by_row(data)

    def evaluate(self, data: Data) -> Any:
        """The values at these rows: a series, or a basis of several columns."""
        first = data[self.expression.columns[0]]
        if not self._calculation:
            return first
        try:
            values = self._calculation.at(data, len(first))
        except FormulaError as error:
            raise FormulaError(f"in {self.label}, {error}.") from None
        if length(values) != len(first):
            raise FormulaError(f"{self.label} does not give one value for each row.")
        if isinstance(values, Coded):
            self._coding, values = (values.contrasts, values.spans_intercept), values.values
        if isinstance(values, dict) or np.ndim(values) > 1:
            return values
        return pd.Series(values).reset_index(drop=True).infer_objects()

    def _require_row_by_row(self, data: Data) -> None:
        whole, first = self._comparable(self.at_sites), data[self.expression.columns[0]]
        order = np.argsort(pd.factorize(first, sort=True)[0], kind="stable")
        half = len(order) // 2
        for rows in (
            order[:1],
            order[-1:],
            order[half:],
            order[: half + 1][::-1],
            np.repeat(order, 2),
        ):
            part = {name: x.iloc[rows].reset_index(drop=True) for name, x in data.items()}
            try:
                again = self._comparable(self.evaluate(part))
            except FormulaError:
                again = None
            if (
                again is None
                or again.shape != whole[rows].shape
                or not np.allclose(
                    again,
                    whole[rows],
                    rtol=1e-9,
                    atol=1e-12 * np.abs(np.nan_to_num(whole)).max(),
                    equal_nan=True,
                )
            ):
                raise FormulaError(f"{self.label} {ROWS_DEPEND}")

    def _comparable(self, values: Any) -> Array:
        if self.levels is not None:
            return codes(values, self.levels)
        parts = list(values.values()) if isinstance(values, dict) else [values]
        return np.column_stack([np.asarray(part, dtype=float) for part in parts])

    @property
    def width(self) -> int:
        """The most columns that the factor can give."""
        if self.levels is not None or isinstance(self.at_sites, dict):
            return len(self.levels or self.at_sites)
        return 1 if isinstance(self.at_sites, pd.Series) else np.shape(self.at_sites)[1]

    def covers(self, data: Data) -> Array | bool:
        """Which rows have a level that the sites have."""
        return self.levels is None or codes(self.evaluate(data), self.levels) >= 0

    def places(self, values: pd.Series, table: pd.DataFrame) -> Array:
        """Each value's place among the levels. One that no site has is refused."""
        assert self.levels is not None
        places = codes(values, self.levels)
        self._reject(
            table,
            values,
            places < 0,
            "no measured site has that level, so its effect is unknown. Merge it with one of: "
            f"{', '.join(map(str, self.levels[:12]))}.",
        )
        return places

    def encoded(self, values: Any, table: pd.DataFrame) -> Any:
        """The values as formulaic takes them."""
        if self.levels is None:
            if isinstance(values, pd.Series):
                return (values.to_numpy(dtype=float) - self.centre) / self.scale
            return values
        places = self.places(values, table)
        # formulaic would take such a level for its own, and drop it without a word.
        reserved = np.array([str(level).startswith("__") for level in self.levels], dtype=bool)
        self._reject(table, values, reserved[places], "a level cannot start with '__'. Rename it.")
        levels = pd.Index(self.levels, dtype=object, tupleize_cols=False)
        contrasts, spans_intercept = self._coding
        return TRANSFORMS["C"](
            pd.Series(pd.Categorical.from_codes(places, levels)),
            contrasts,
            levels=levels,
            spans_intercept=spans_intercept,
        )

    def _reject(self, table: pd.DataFrame, values: pd.Series, bad: Array, reason: str) -> None:
        if not bad.any():
            return
        name, value = self.expression.columns[0], values[bad].iloc[0]
        if pd.isna(value):
            reason = f"that lies outside the levels or breaks of {self.label}. Widen them"
            reason += ", or add include.lowest = TRUE." if "cut(" in self.label else "."
        elif self.expression.tree:
            reason = f"that makes {self.label} {value}, and {reason}"
        columns.reject(table, name, bad, reason)


def _makes_a_vector(node: syntax.Node) -> bool:
    """Whether the node may give, or pick from, a vector that happens to be as long as the table."""
    vectors = (":", "c", "seq", "np.array", "np.arange", "np.linspace")
    return isinstance(node, syntax.Call) and (node.name in vectors or node.name[0] == "[")
