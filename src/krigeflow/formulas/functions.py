"""The functions that a formula may call, under R's names and with R's arguments."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from krigeflow.formulas import calendar, curves, vectors
from krigeflow.formulas.levels import Coded, codes, levels_of

_WITH_TEXT = "a number or a date is compared with text. Give a date as as.Date('2020-01-31')"
_COMPARISONS = {"Lt": operator.lt, "LtE": operator.le, "Gt": operator.gt, "GtE": operator.ge}


def _is_factor(x: Any) -> bool:
    return isinstance(getattr(x, "dtype", None), pd.CategoricalDtype)


def _truth(x: Any) -> Any:
    """A file gives true and false as text. Any other column stays as it is."""
    if np.ndim(x) == 1 and pd.api.types.infer_dtype(x) == "string":
        words = pd.Series(x).str.lower()
        if words.isin(["true", "false"]).all():
            return (words == "true").astype(bool)
    return x


def _number(x: Any) -> Any:
    """True and false as 1 and 0: NumPy would add them as "or"."""
    x = np.array(x) if isinstance(x, vectors.Vector) else _truth(x)
    if _is_factor(x):
        raise TypeError(
            "a factor has no arithmetic. If its labels are numbers, use as.numeric(as.character())"
        )
    if np.ndim(x) == 1 and pd.api.types.infer_dtype(x) == "string":
        raise TypeError("text has no arithmetic. Use as.numeric(), or interaction() to join labels")
    return x.astype(float) if getattr(x, "dtype", None) == np.dtype(bool) else x


def _numeric(function: Callable[..., Any]) -> Callable[..., Any]:
    # NumPy would take a second argument for the array to write into.
    return lambda x: function(_number(x))


def _summary(function: Callable[..., Any]) -> Callable[..., Any]:
    def summary(x: Any, *more: Any, na_rm: bool = False) -> Any:
        if more:
            raise TypeError("a summary takes one column. To compare row by row, use pmin or pmax")
        return function(np.asarray(_number(x), dtype=float))

    return summary


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(_number(x)) / (1.0 if base is None else np.log(base))


def _round(x: Any, digits: float = 0) -> Any:
    """The nearer of the two candidates as they are stored, as in R 4; in a tie, the even one."""
    x, digits = _number(x), np.floor(digits + 0.5)
    size, power = np.abs(x), 10.0**digits
    floor = np.floor(size * power)
    down, up = floor / power, np.ceil(size * power) / power
    lower = (size - down < up - size) | ((size - down == up - size) & (floor % 2 == 0))
    return np.copysign(np.where(lower, down, up), x)


def _is_in(x: Any, among: Any) -> Any:
    among = vectors.combine(among)
    if np.asarray(x).dtype.kind == "f" and pd.to_numeric(pd.Series(among), "coerce").isna().any():
        raise TypeError(_WITH_TEXT)
    return codes(x, among) >= 0


def _unless_unknown(result: Any, unknown: Any) -> Any:
    """R's NA: a test of what is not a number, such as log(-1), is neither true nor false."""
    return np.where(unknown, np.nan, result) if np.any(unknown) else result


def _equal(a: Any, b: Any) -> Any:
    if np.ndim(a) == np.ndim(b):
        same = np.asarray(a, dtype=object) == np.asarray(b, dtype=object)
    else:
        same = _is_in(a, b) if np.ndim(a) else _is_in(b, a)
    return _unless_unknown(same, pd.isna(a) | pd.isna(b))


def _joined(decisive: bool, *tests: Any) -> Any:
    """R's | where one true test is ``decisive``, and its & where one false test is."""
    values = [_number(test) for test in tests]
    decided = reduce(np.logical_or, (((x != 0) == decisive) & pd.notna(x) for x in values))
    unknown = reduce(np.logical_or, map(pd.isna, values)) & ~np.asarray(decided)
    return _unless_unknown(decided == decisive, unknown)


def _compare(a: Any, sign: str, b: Any) -> Any:
    try:
        return _unless_unknown(_COMPARISONS[sign](_truth(a), _truth(b)), pd.isna(a) | pd.isna(b))
    except TypeError:
        if _is_factor(a) or _is_factor(b):
            raise TypeError(
                "only the known levels of an ordered factor have a size. List the levels, as in "
                "g %in% c('a', 'b')"
            ) from None
        raise TypeError(_WITH_TEXT) from None


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    chosen = np.where(_number(test) != 0, _truth(yes), _truth(no))
    return _unless_unknown(
        chosen.astype(object) if chosen.dtype.kind == "U" else chosen, pd.isna(test)
    )


def _as_character(x: Any) -> pd.Series:
    return (
        pd.Series(x).map(lambda v: f"{v:.15g}" if isinstance(v, float) else str(v)).astype(object)
    )


@stateful_transform
def _as_numeric(x: Any, *, units: str | None = None, _state: Any = None) -> Any:
    """Text gives the numbers that it spells, and a factor the places of its levels."""
    values = _truth(pd.Series(x))
    if _is_factor(values):
        levels = _state.setdefault("levels", values.cat.categories.tolist())
        if pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").notna().all():
            raise TypeError(
                "R would give the places of the levels, 1, 2, 3, and not the numbers that they "
                "spell. For those, write as.numeric(as.character())"
            )
        values = pd.Series(codes(values, levels) + 1).replace(0, np.nan)
    values = pd.to_numeric(values, errors="coerce").astype(float)
    if units is not None:
        if units not in calendar.PER_DAY:
            raise ValueError(f"'units' must be one of {', '.join(calendar.PER_DAY)}")
        # Days cannot hold each second exactly.
        seconds = (values * calendar.PER_DAY["secs"]).round(5)
        values = seconds / (calendar.PER_DAY["secs"] / calendar.PER_DAY[units])
    return values if np.ndim(x) else values[0]


@stateful_transform
def _as_integer(x: Any, *, units: str | None = None, _state: Any = None) -> Any:
    return np.trunc(_as_numeric(x, units=units, _state=_state))


def _as_logical(x: Any) -> Any:
    words = {"t": "true", "f": "false"}
    if pd.api.types.infer_dtype(pd.Series(x).astype(object)) == "string":
        x = pd.Series(x).astype(str).str.lower().replace(words)
    return _number(x) != 0


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> pd.Series:
    if levels is None and labels is not None:
        raise ValueError("give 'levels' beside 'labels', so that each label has one meaning")
    levels = levels_of(pd.Series(x)) if levels is None else list(levels)
    if labels is not None and len(labels) != len(levels):
        raise ValueError("'labels' and 'levels' must be equally long")
    # Levels that share a label are merged.
    merged, names = pd.Index(levels if labels is None else labels, dtype=object).factorize()
    return pd.Series(pd.Categorical.from_codes(np.append(merged, -1)[codes(x, levels)], names))


def _as_factor(x: Any, *more: Any, **options: Any) -> pd.Series:
    return x if _is_factor(x) and not (more or options) else _factor(x, *more, **options)


@stateful_transform
def _relevel(x: Any, ref: Any, _state: Any = None) -> pd.Series:
    levels = levels_of(pd.Series(x))
    if not _state:
        # As in R, a number is the place of a level, and text its label.
        first = codes([ref], levels)[0] if isinstance(ref, str) else int(ref) - 1
        if not 0 <= first < len(levels):
            raise ValueError(f"no site has the level {ref!r}. Give a label in quotes")
        _state["first"] = levels[first]
    return _factor(x, sorted(levels, key=lambda level: level != _state["first"]))


def _with_contrasts(
    x: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True
) -> Coded:
    return Coded(_factor(x, levels), contrasts, spans_intercept)


def _interaction(*factors: Any, drop: bool = True, sep: str = ".") -> pd.Series:
    parts = pd.DataFrame({k: _factor(x) for k, x in enumerate(factors)})
    found = parts.drop_duplicates().sort_values(list(parts)[::-1])
    names = [sep.join(map(str, row)) for row in found.itertuples(index=False)]
    which = pd.MultiIndex.from_frame(found).get_indexer(pd.MultiIndex.from_frame(parts))
    return pd.Series(pd.Categorical.from_codes(which, names))


@stateful_transform
def _cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 6,
    ordered_result: bool = False,
    _state: Any = None,
) -> pd.Series:
    x = np.asarray(_number(x), dtype=float)
    if isinstance(breaks, str):
        raise TypeError("the breaks must be numbers. For months, write format(day, '%Y-%m')")
    if not _state:
        edges = np.sort(np.ravel(breaks)).astype(float)
        if len(edges) == 1:
            edges = np.linspace(x.min(), x.max(), int(edges[0]) + 1)
            edges[[0, -1]] += np.ptp(x) * np.array([-1e-3, 1e-3])
        if not (np.diff(edges) > 0).all():
            raise ValueError("two of the breaks are equal. Use fewer, or list them in c()")
        _state["edges"] = edges
    edges = _state["edges"]
    band = pd.cut(x, edges, right=right, labels=False)
    if include_lowest:
        band = np.where(x == edges[0 if right else -1], 0 if right else len(edges) - 2, band)
    if labels is False:
        return pd.Series(band + 1.0)
    if labels is None:
        # As many digits as tell the breaks apart.
        spelt = ([f"{edge:.{digits}g}" for edge in edges] for digits in range(dig_lab, 18))
        ends = next(each for each in spelt if len(set(each)) == len(each))
        labels = list(map(("({},{}]" if right else "[{},{})").format, ends, ends[1:]))
    return _factor(band, range(len(edges) - 1), labels)


_ELEMENTWISE = {
    name: _numeric(getattr(np, name))
    for name in (
        *("abs", "sign", "sqrt", "floor", "trunc", "exp", "exp2", "expm1", "log2", "log10"),
        *("log1p", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh"),
    )
}
_BORROWED = (
    "center",
    "scale",
    "standardize",
    "Treatment",
    "Sum",
    "Helmert",
    "Diff",
    "Poly",
)

FUNCTIONS: dict[str, Any] = {
    **_ELEMENTWISE,
    **{name: TRANSFORMS[name] for name in _BORROWED},
    **{name: curves.centred(name) for name in ("cr", "cs", "cc")},
    **{name: _summary(getattr(np, name)) for name in ("mean", "median", "min", "max", "sum")},
    **dict.fromkeys(("factor", "ordered"), _factor),
    **dict.fromkeys(("as.factor", "as.ordered"), _as_factor),
    "I": lambda x: x,
    "c": vectors.combine,
    "seq": vectors.sequence,
    "cbind": lambda *parts: np.column_stack([_truth(part) for part in parts]),
    "log": _log,
    "exp10": lambda x: 10.0 ** _number(x),
    "atan2": lambda y, x: np.arctan2(y, x),
    "ceiling": _numeric(np.ceil),
    "round": _round,
    "pmin": lambda *parts: reduce(np.minimum, map(_number, parts)),
    "pmax": lambda *parts: reduce(np.maximum, map(_number, parts)),
    "ifelse": _ifelse,
    "sd": _summary(lambda x: x.std(ddof=1)),
    "var": _summary(lambda x: x.var(ddof=1)),
    "range": _summary(lambda x: vectors.Vector([x.min(), x.max()])),
    "quantile": lambda x, probs=(0, 0.25, 0.5, 0.75, 1), *, na_rm=False: np.quantile(x, probs),
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    "as.integer": _as_integer,
    "as.logical": _as_logical,
    "as.character": _as_character,
    "as.Date": calendar.as_date,
    "format": calendar.formatted,
    "C": _with_contrasts,
    "relevel": _relevel,
    "interaction": _interaction,
    "cut": _cut,
    "poly": curves.poly,
    "bs": curves.bs,
    "ns": curves.ns,
}

MODULES = {"np": np, "contr": TRANSFORMS["contr"]}

OPERATORS: dict[str, Any] = {
    "_number": _number,
    "_truth": _truth,
    "_mod": lambda a, b: _number(a) % _number(b),
    "_floor_divide": lambda a, b: _number(a) // _number(b),
    "_is_in": _is_in,
    "_equal": _equal,
    "_compare": _compare,
    "_sequence": vectors.sequence,
    "_element": vectors.element,
    "_not": lambda x: _unless_unknown(_number(x) == 0, pd.isna(x)),
    "_all": partial(_joined, False),
    "_any": partial(_joined, True),
}

NAMES = {name.replace(".", "_"): f for name, f in FUNCTIONS.items()} | MODULES | OPERATORS

INSTEAD = {
    "offset": (
        "For plots of unequal area or effort, name the column under 'effort'. For an offset in a "
        "kriging trend, hold its slope at 1 under 'coefficients'."
    ),
    "s": "A smooth cannot stand inside another function. Write it as a term: s(log(depth)).",
    **dict.fromkeys(
        ("te", "ti", "t2", "lo"), "For a smooth surface, write ns(a, df = 3) * ns(b, df = 3)."
    ),
    **dict.fromkeys(
        ("lag", "diff", "rank", "cumsum", "ave"),
        "It depends on the other rows, so it would mean something else at the targets. Work it "
        "out beforehand, as a column.",
    ),
    "is.na": "A covariate cannot have gaps. Fill them in, and add a column that marks them.",
}
