"""Formulas as the fits of format 1 read them, which their stored estimates depend on.

There ``^`` was XOR, whole numbers could overflow, ``ns`` was mgcv's spline, and standardising
centred every column. A table's mark lists the formulas that are still to be read in this way.
"""

import re
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from krigeflow.formulas import curves
from krigeflow.formulas.terms import parse, variables
from krigeflow.problems import InputError
from krigeflow.support import columns
from krigeflow.support.arrays import Array

MARK = "format_1_formulas"


def mark(sites: pd.DataFrame, formula: str) -> None:
    """Have this formula read in the old way on these sites."""
    sites.attrs[MARK] = (*sites.attrs.get(MARK, ()), formula)


def is_marked(sites: pd.DataFrame, formula: str) -> bool:
    """Whether :func:`mark` was called."""
    return formula in sites.attrs.get(MARK, ())


@stateful_transform
def _level_beyond(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
    return TRANSFORMS["bs"](x, *args, _state=_state, **({"extrapolation": "clip"} | options))


_SPLINES = {"bs": _level_beyond, "cc": curves.centred("cc")}
_SPLINES |= dict.fromkeys(("cr", "cs", "ns"), curves.centred("cr"))


class Basis:
    """The counterpart of ``basis.Basis``."""

    def __init__(self, formula: str, sites: pd.DataFrame, standardise: bool) -> None:
        self._formula, self._variables = formula, variables(formula)
        self._numeric = [n for n in self._variables if pd.api.types.is_numeric_dtype(sites[n])]
        inside = {name for e in parse(formula).factors if e.python for name in e.columns}
        self.scales = {
            name: (sites[name].mean(), sites[name].std() or 1.0)
            for name in self._numeric
            if standardise and name not in inside
        }
        built = self._build(Formula(formula), sites)
        self._spec = built.model_spec
        self.names: list[str] = list(self._spec.column_names)
        self.matrix: Array = np.asarray(built, dtype=float)
        self.continuous: Array = np.array([len(np.unique(x)) > 2 for x in self.matrix.T])
        self.blocks: Array = np.full(len(self.names), "", dtype=object)
        self._levels = {}
        for factor, (_, state) in self._spec.encoder_state.items():
            call = re.fullmatch(r"C\(`?([^`,()]+)`?(?:,.*)?\)", factor)
            if "categories" in state and (name := call[1] if call else factor) in self._variables:
                self._levels[name] = list(state["categories"])

    def at(self, table: pd.DataFrame) -> Array:
        """The model matrix at the rows of ``table``."""
        for name, levels in self._levels.items():
            reason = "no measured site has that level, so its effect is unknown."
            columns.reject(table, name, ~table[name].isin(levels).to_numpy(), reason)
        return np.asarray(self._build(self._spec, table), dtype=float)

    def covers(self, table: pd.DataFrame) -> Array:
        """Which rows have only factor levels that the sites have."""
        known = [table[name].isin(levels) for name, levels in self._levels.items()]
        return np.all([np.ones(len(table), dtype=bool), *known], axis=0)

    def _build(self, spec: Any, table: pd.DataFrame) -> Any:
        data = pd.DataFrame(index=range(len(table)))
        for name in self._variables:
            if name in self._numeric:
                values = columns.numbers(table, name)
                centre, scale = self.scales.get(name, (0.0, 1.0))
                whole = name not in self.scales and pd.api.types.is_integer_dtype(table[name])
                data[name] = values.astype(int) if whole else (values - centre) / scale
            else:
                data[name] = pd.Series(table[name].to_numpy(), dtype=object)
        try:
            with np.errstate(all="ignore"):
                return spec.get_model_matrix(data, context=_SPLINES, na_action="ignore")
        except (FormulaicError, ValueError) as error:
            raise InputError(
                f"The formula '{self._formula}' cannot be evaluated on {columns.source(table)}: "
                f"{str(error).splitlines()[0]}"
            ) from None
