"""Design matrices from R-style formulas, with the basis fixed by the sites that were measured."""

import ast
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform
from scipy import linalg

from krigeflow import columns
from krigeflow.arrays import Array
from krigeflow.problems import InputError


def _with_defaults(name: str, **defaults: str) -> Callable[..., Any]:
    @stateful_transform
    def transform(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        return TRANSFORMS[name](x, *args, _state=_state, **(defaults | options))

    return transform


# A cubic runs wild beyond the data, so a B-spline is held level there. Natural and cyclic splines
# are centred, or they would repeat the intercept. R calls the natural spline ns.
_SPLINES = {
    "bs": _with_defaults("bs", extrapolation="clip"),
    "cc": _with_defaults("cc", constraints="center"),
    **dict.fromkeys(("cr", "cs", "ns"), _with_defaults("cr", constraints="center")),
}


def _parse(formula: str) -> SimpleFormula:
    if re.search(r"\boffset\(", formula):
        raise InputError(
            f"The formula '{formula}' cannot hold an offset. For plots of unequal area or "
            "effort, name the column under 'effort'."
        )
    try:
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"The formula '{formula}' cannot be read: {reason} "
            "Put a column name with spaces or signs in backticks: `basal area`."
        ) from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f"Give only the right-hand side of the formula '{formula}', without '~'.")
    return parsed


def variables(*formulas: str) -> list[str]:
    """The columns that the formulas use."""
    return sorted(set().union(*(_bare(text) | _transformed(text) for text in formulas)))


def _factors(formula: str, method: str) -> set[str]:
    factors = (factor for term in _parse(formula) for factor in term.factors)
    return {factor.expr for factor in factors if factor.eval_method.value == method}


def _bare(formula: str) -> set[str]:
    return _factors(formula, "lookup")


def _transformed(formula: str) -> set[str]:
    return set().union(*map(_names_in, _factors(formula, "python")))


def _names_in(expression: str) -> set[str]:
    # formulaic's own list leaves out the arguments of splines and other stateful transforms.
    quoted = set(re.findall(r"`([^`]*)`", expression))
    nodes = list(ast.walk(ast.parse(re.sub(r"`[^`]*`", "(0)", expression))))
    functions = {node.func for node in nodes if isinstance(node, ast.Call)}
    modules = {node.value for node in nodes if isinstance(node, ast.Attribute)}
    return quoted | {
        node.id for node in nodes if isinstance(node, ast.Name) and node not in functions | modules
    }


class Design:
    """A formula's model matrix at the sites, and the same basis anywhere else.

    Factor levels, spline knots, means and scales all come from the sites. ``standardise``
    centres each numeric column and divides it by its sample standard deviation, unless the
    formula puts the column inside a function: ``log(depth)`` sees the depth as it is.
    """

    def __init__(self, formula: str, sites: pd.DataFrame, *, standardise: bool = False) -> None:
        self.formula = formula
        self.variables = variables(formula)
        columns.require(sites, self.variables)
        self._numeric = [n for n in self.variables if pd.api.types.is_numeric_dtype(sites[n])]
        self._logical = [n for n in self.variables if pd.api.types.is_bool_dtype(sites[n])]
        self._scales = {
            name: (sites[name].mean(), sites[name].std() or 1.0)
            for name in _bare(formula) - _transformed(formula)
            if standardise and name in self._numeric
        }
        self._levels: dict[str, list[object]] = {}
        matrix = self._build(_parse(formula), sites)
        self._spec = matrix.model_spec
        self._levels = self._factor_levels()
        self.names: list[str] = list(self._spec.column_names)
        self.matrix: Array = np.asarray(matrix, dtype=float)
        self.continuous: Array = np.array(
            [
                any(self._is_quantity(factor.expr) for factor in term.factors)
                for term, _, names in self._spec.structure
                for _ in names
            ],
            dtype=bool,
        )

    def _is_quantity(self, expression: str) -> bool:
        kind, _ = self._spec.encoder_state.get(expression, (None, None))
        return kind is not None and kind.value == "numerical" and expression not in self._logical

    def at(self, table: pd.DataFrame) -> Array:
        """The model matrix at the rows of ``table``."""
        columns.require(table, self.variables)
        for name, levels in self._levels.items():
            columns.reject(
                table,
                name,
                (table[name].notna() & ~table[name].isin(levels)).to_numpy(),
                "no measured site has that level, so its effect is unknown. Merge it with "
                f"one of: {', '.join(map(str, levels[:12]))}.",
            )
        return np.asarray(self._build(self._spec, table), dtype=float)

    def covers(self, table: pd.DataFrame) -> Array:
        """Which rows have only factor levels that the sites have."""
        known = [table[name].isin(levels) for name, levels in self._levels.items()]
        return np.all([np.ones(len(table), dtype=bool), *known], axis=0)

    def _factor_levels(self) -> dict[str, list[object]]:
        levels = {}
        for factor, (_, state) in self._spec.encoder_state.items():
            column = re.fullmatch(r"(?:C\()?`?([^`,()]+)`?(?:,.*)?\)?", factor)
            if "categories" in state and column and column[1] in self.variables:
                levels[column[1]] = list(state["categories"])
        return levels

    def _build(self, spec: SimpleFormula, table: pd.DataFrame) -> pd.DataFrame:
        data = pd.DataFrame(index=range(len(table)))
        for name in self.variables:
            if name in self._numeric:
                values = columns.numbers(table, name)
                centre, scale = self._scales.get(name, (0.0, 1.0))
                whole = name not in self._scales and pd.api.types.is_integer_dtype(table[name])
                data[name] = values.astype(int) if whole else (values - centre) / scale
            else:
                reason = "the formula needs a value. Fill it in or remove the row."
                columns.reject(table, name, table[name].isna().to_numpy(), reason)
                # formulaic would take such a level for its own, and drop it without a word.
                reserved = table[name].astype(str).str.startswith("__").to_numpy()
                columns.reject(table, name, reserved, "a level cannot start with '__'. Rename it.")
                data[name] = pd.Series(table[name].to_numpy(), dtype=object)
        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                matrix = spec.get_model_matrix(data, context=_SPLINES, na_action="ignore")
        except (FormulaicError, ValueError) as error:
            raise InputError(
                f"The formula '{self.formula}' cannot be evaluated on {columns.source(table)}: "
                f"{str(error).splitlines()[0]}"
            ) from None
        rows, terms = np.nonzero(~np.isfinite(np.asarray(matrix, dtype=float)))
        if rows.size:
            raise InputError(
                f"{columns.source(table)}, row {table.index[rows[0]]}: the term "
                f"'{matrix.columns[terms[0]]}' is not a finite number there. Check the value, "
                "or change the formula."
            )
        return matrix


def require_full_rank(matrix: Array, names: list[str], *, formula: str, rows: str) -> None:
    """Raise unless every term can be estimated; ``rows`` says what the matrix's rows are."""
    if len(matrix) <= len(names):
        raise InputError(
            f"The formula '{formula}' has {len(names)} terms, but there are only {len(matrix)} "
            f"{rows}. Use fewer terms."
        )
    if redundant := [names[k] for k in redundant_columns(matrix)]:
        raise InputError(
            f"In the formula '{formula}', '{redundant[0]}' is constant or collinear with the "
            f"terms before it, over the {len(matrix)} {rows}. Remove it."
        )


def redundant_columns(matrix: Array) -> list[int]:
    """The columns that the columns before them already span."""
    basis, redundant = np.empty((len(matrix), 0)), []
    for k, column in enumerate(matrix.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if linalg.norm(rest) <= 1e-10 * linalg.norm(column):
            redundant.append(k)
        else:
            basis = np.column_stack([basis, rest / linalg.norm(rest)])
    return redundant
