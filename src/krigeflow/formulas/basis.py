"""The model matrix of a formula: R's columns, or others that span the same models."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser import types

from krigeflow.formulas import syntax
from krigeflow.formulas.blocks import RandomColumns, SmoothColumns
from krigeflow.formulas.covariates import Covariate, as_date_remedy
from krigeflow.formulas.evaluation import Data
from krigeflow.formulas.expressions import Expression
from krigeflow.formulas.factors import Factor
from krigeflow.formulas.levels import are_truths, codes, levels_of
from krigeflow.formulas.penalised_terms import RandomLevels, Smooth
from krigeflow.formulas.rank import redundant_columns
from krigeflow.formulas.terms import Term, parse, variables
from krigeflow.formulas.tokens import FormulaError, tokens
from krigeflow.problems import InputError
from krigeflow.support import columns, limits
from krigeflow.support.arrays import Array

_CURVES = ("ns", "bs", "poly", "cr", "cs", "cc", "scale", "center")
_MOST_COLUMNS = 5000


class Basis:
    """Evaluates the factors, and leaves their contrasts and products to formulaic."""

    def __init__(self, formula: str, sites: pd.DataFrame, standardise: bool) -> None:
        parsed = parse(formula)
        for remedy in parsed.idle_powers:
            raise InputError(
                f"In the formula '{formula}', '^' crosses a term with itself, which adds nothing. "
                + remedy
            )
        self._formula, self._terms = formula, parsed.terms
        calls = [e for e in parsed.expressions if e.tree and not _is_plain_curve(e.tree)]
        self._covariates = {
            name: Covariate(name, sites, calculated=any(name in e.columns for e in calls))
            for name in variables(formula)
        }
        inside = [e for term in parsed.penalised if isinstance(term, Smooth) for e in term.parts]
        self._refuse_slips(list(dict.fromkeys([*parsed.factors, *inside])), sites)
        self.scales: dict[str, tuple[float, float]] = {}
        with self._explaining(sites):
            data = self._data(sites)
            self._factors = {e: Factor(e, data, self._covariates) for e in parsed.factors}
            self._code_logicals()
            self._require_room(len(sites))
            self._refuse_lost_level()
            if standardise:
                self._standardise()
            values = {factor: factor.at_sites for factor in self._factors.values()}
            built = self._build(
                ModelSpec(self._for_formulaic(), output="numpy", na_action="ignore"), values, sites
            )
            matrix = np.asarray(built, dtype=float)
            self._inner: list[Factor] = []
            self._penalised = [self._columns_of(term, data, sites) for term in parsed.penalised]
            added = [each.at(data, sites) for each in self._penalised]
        self._spec = built.model_spec
        slopes = {f.label for f in self._factors.values() if f.levels is None and not f.logical}
        continuous = [
            any(factor.expr in slopes for factor in term.factors)
            for term, _, names in self._spec.structure
            for _ in names
        ]
        names = [*self._spec.column_names, *(n for each in self._penalised for n in each.names)]
        blocks = [""] * len(continuous) + [b for each in self._penalised for b in each.blocks]
        self._kept: Array | slice = slice(None)
        if added:
            matrix = np.hstack([matrix, *added])
            self._kept = _without_repeated_lines(matrix, blocks, len(continuous))
        continuous += [not block for block in blocks[len(continuous) :]]
        self.names: list[str] = np.array(names, dtype=object)[self._kept].tolist()
        self.matrix: Array = matrix[:, self._kept]
        self.continuous: Array = np.array(continuous, dtype=bool)[self._kept]
        self.blocks: Array = np.array(blocks, dtype=object)[self._kept]

    def _columns_of(
        self, term: Smooth | RandomLevels, data: Data, sites: pd.DataFrame
    ) -> SmoothColumns | RandomColumns:
        factors = [Factor(e, data, self._covariates) for e in term.parts]
        self._inner += factors
        last = factors[-1].at_sites
        if isinstance(term, Smooth):
            by = term.by
            if (
                by
                and not (by.named or (by,) in self._terms)
                and np.ndim(last) == 1
                and are_truths(last)
            ):
                raise FormulaError(
                    f"{term.label} would lose the difference in level between true and false. Add "
                    f"the term {by.written}, or write by = as.numeric({by.written})."
                )
            return SmoothColumns(term, factors, sites)
        if term.as_smooth and factors[0].levels is None:
            name = term.parts[0].written
            raise FormulaError(
                f"for numbers, mgcv's bs = 're' is one slope. Write {name} for a slope, or "
                f"(1 | {name}) for a level for each value."
            )
        return RandomColumns(term, factors, sites)

    def at(self, table: pd.DataFrame) -> Array:
        """The model matrix at the rows of ``table``. A new random level has no effect."""
        with self._explaining(table):
            data = self._data(table)
            values = {factor: factor.evaluate(data) for factor in self._factors.values()}
            matrix = np.asarray(self._build(self._spec, values, table), dtype=float)
            added = [each.at(data, table) for each in self._penalised]
        return np.hstack([matrix, *added])[:, self._kept] if added else matrix

    def covers(self, table: pd.DataFrame) -> Array:
        """Which rows have only factor levels that the sites have, random ones aside."""
        covered = np.ones(len(table), dtype=bool)
        with self._explaining(table):
            data = self._data(table)
            for factor in self._factors.values():
                covered &= factor.covers(data)
            for each in self._penalised:
                covered &= isinstance(each, RandomColumns) or each.covers(data)
        return covered

    def level_rows(self, name: str, sites: pd.DataFrame) -> Array | None:
        """A site with each level of a column, in the levels' order. A quantity has none."""
        own = self._covariates[name].at(sites)
        for factor in (*self._factors.values(), *self._inner):
            if factor.levels is not None and name in factor.expression.columns:
                places = codes(factor.at_sites, factor.levels)
                if (own.groupby(places).nunique() == 1).all():
                    rows = np.unique(places, return_index=True)[1]
                    return rows[~own.iloc[rows].duplicated()]
        if self._covariates[name].kind in ("label", "logical"):
            return np.unique(codes(own, levels_of(own)), return_index=True)[1]
        return None

    def quantities(self, name: str, sites: pd.DataFrame) -> tuple[Array, str]:
        """A column that has no levels as numbers, and its kind: number, date or duration."""
        return self._covariates[name].at(sites).to_numpy(), self._covariates[name].kind

    def _refuse_slips(self, factors: list[Expression], sites: pd.DataFrame) -> None:
        """Raise where a name may mean two things, or a column is not what it looks like."""
        start = f"In the formula '{self._formula}',"
        words = [token.text for token in tokens(self._formula)]
        for k, word in enumerate(words):
            if syntax.is_truth(words, k) and word in sites and words[k - 1] != "=":
                raise InputError(
                    f"{start} {word} may be the column or a truth value. Write `{word}` "
                    "in backticks for the column, or else TRUE or FALSE."
                )
        labels = ["1", "Intercept", *(factor.label for factor in factors)]
        for factor in factors:
            if labels.count(factor.label) > 1:
                raise InputError(
                    f"{start} '{factor.label}' has the name of another term. Rename it."
                )
            if factor.tree is None:
                self._covariates[factor.label].refuse_disguise(sites, factor.written)
                continue
            if "pi" in sites and syntax.Call("pi") in syntax.nodes(factor.tree):
                raise InputError(
                    f"{start} pi may be the column or the number. Write `pi` in backticks for the "
                    "column, or np.pi for the number."
                )
            for name in factor.columns:
                compared = syntax.labels_compared(factor.tree, name)
                self._covariates[name].refuse_miscased(sites, compared)

    def _data(self, table: pd.DataFrame) -> Data:
        return {name: covariate.at(table) for name, covariate in self._covariates.items()}

    @contextmanager
    def _explaining(self, table: pd.DataFrame) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # formulaic meets a wrong value with errors of every kind.
            reason = (str(error).strip() or repr(error)).splitlines()[0]
            for name, covariate in self._covariates.items():
                if covariate.dates_as_text and name in reason and "as.Date" not in reason:
                    reason += f" '{name}' holds dates as text. {as_date_remedy(name)}"
            raise InputError(
                f"The formula '{self._formula}' cannot be evaluated on {columns.source(table)}: "
                + reason
            ) from error

    def _for_formulaic(self) -> SimpleFormula:
        intercept = [types.Factor("1", eval_method="literal")]
        return SimpleFormula(
            [
                types.Term([types.Factor(e.label, eval_method="lookup") for e in term] or intercept)
                for term in self._terms
            ]
        )

    def _build(self, spec: ModelSpec, values: dict[Factor, Any], table: pd.DataFrame) -> Any:
        context = {factor.label: factor.encoded(x, table) for factor, x in values.items()}
        with np.errstate(all="ignore"):
            return spec.get_model_matrix(pd.DataFrame(index=range(len(table))), context=context)

    def _spans_without(self, term: Term, factor: Expression) -> bool:
        """Whether the terms that lack the factor span what is left of this term without it."""
        rest = set(term) - {factor}
        return any(
            factor not in other
            and rest <= set(other)
            and all(self._factors[extra].levels is not None for extra in set(other) - rest)
            for other in self._terms
        )

    def _may_shift(self, factor: Expression) -> bool:
        """Whether adding a constant to the factor leaves the model as it is."""
        return all(self._spans_without(term, factor) for term in self._terms if factor in term)

    def _code_logicals(self) -> None:
        """R takes true and false as a factor, which one column of 0 and 1 usually equals."""
        logicals = [factor for factor in self._factors.values() if factor.logical]
        for factor in logicals:
            factor.levels = [False, True]
        for factor in logicals:
            if self._may_shift(factor.expression):
                factor.levels = None

    def _require_room(self, rows: int) -> None:
        count = sum(math.prod(self._factors[e].width for e in term) for term in self._terms)
        remedy = "Use fewer interactions, or factors with fewer levels."
        limits.require_at_most(count, _MOST_COLUMNS, "columns of a formula", remedy)
        limits.require_memory(24.0 * rows * count, "The formula's columns", remedy)

    def _refuse_lost_level(self) -> None:
        """R drops a factor's first level where an earlier term only seems to make up for it.

        A named term is none of R's, so it keeps all its levels.
        """
        for k, term in enumerate(self._terms):
            for factor in term:
                rest = [other for other in term if other != factor]
                if (
                    rest
                    and not any(other.named for other in rest)
                    and self._factors[factor].levels is not None
                    and any(set(rest) <= set(earlier) for earlier in self._terms[:k])
                    and not self._spans_without(term, factor)
                ):
                    lower = ":".join(other.written for other in rest)
                    raise InputError(
                        f"In the formula '{self._formula}', R would give '{lower}' no effect at "
                        f"the first level of '{factor.label}'. Add the term {lower}."
                    )

    def _standardise(self) -> None:
        inside = {name for e in self._factors if e.tree for name in e.columns}
        for e, factor in self._factors.items():
            if e.tree is None and e.label not in inside and factor.levels is None:
                values = factor.at_sites.astype(float)
                factor.centre = values.mean() if self._may_shift(e) else 0.0
                factor.scale = values.std() if values.max() > values.min() else 1.0
                self.scales[e.label] = factor.centre, factor.scale


def _is_plain_curve(tree: syntax.Node) -> bool:
    """A curve or a scale of a column as it stands, with settings that are too small to be dates."""
    match tree:
        case syntax.Call(name, (syntax.Column(), *settings), options) if name in _CURVES:
            return all(
                isinstance(each, syntax.Literal) and each.value in range(100)
                for each in (*settings, *dict(options).values())
            )
    return False


def _without_repeated_lines(matrix: Array, blocks: list[str], plain: int) -> Array:
    """The columns to keep. A smooth's line may repeat a slope, or the line of another smooth."""
    free = np.flatnonzero([not block for block in blocks])
    repeated = free[redundant_columns(np.nan_to_num(matrix[:, free], posinf=0.0, neginf=0.0))]
    return np.setdiff1d(np.arange(len(blocks)), repeated[repeated >= plain])
