"""The terms whose coefficients have a penalty, as a formula writes them: s(x) and (1 | g)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from krigeflow.formulas import syntax
from krigeflow.formulas.evaluation import Calculation
from krigeflow.formulas.expressions import Expression, column, expression
from krigeflow.formulas.tokens import FormulaError, Token, tokens

BASES = ("tp", "cr", "cc")
_MOST_KNOTS = 100
_RANDOM = "(1 | "
_INSTEAD = {
    "fx": "For a curve without a penalty, write ns(depth, df = 4).",
    "sp": "The sites choose the smoothness. For a set one, write ns(depth, df = 4).",
    "m": "The penalty is on the second derivative.",
    "df": "Give the most that the curve may have as k, which is one more.",
}
# What these arguments are anyway.
_DEFAULTS = {"fx": ("FALSE", "F", "False"), "m": ("2", "NA"), "by": ("NA",), "k": ("-1",)}


@dataclass(frozen=True, kw_only=True)
class _Penalised(Expression):
    @property
    def written(self) -> str:
        return self.label


@dataclass(frozen=True, kw_only=True)
class Smooth(_Penalised):
    """mgcv's ``s(x, by, k, bs)``. ``knots`` are all of them, or the two ends of a cycle."""

    x: Expression
    by: Expression | None = None
    k: int | None = None
    basis: str = "tp"
    knots: tuple[float, ...] = ()

    @property
    def parts(self) -> tuple[Expression, ...]:
        """The columns and calls inside it."""
        return (self.x, self.by) if self.by else (self.x,)


@dataclass(frozen=True, kw_only=True)
class RandomLevels(_Penalised):
    """lme4's ``(1 | a:b)``: a normal effect for each combination of the ``parts``."""

    parts: tuple[Expression, ...]
    as_smooth: bool = field(default=False, compare=False)


def random_levels(parts: Sequence[Expression], *, as_smooth: bool = False) -> RandomLevels:
    """The term for these grouping factors."""
    label = f"{_RANDOM}{':'.join(part.written for part in parts)})"
    return RandomLevels(label, _columns(parts), parts=tuple(parts), as_smooth=as_smooth)


def is_random(label: str) -> bool:
    """Whether a block of this label holds random levels, and not a smooth."""
    return _RANDOM in label


def smooth(inside: str) -> Smooth | RandomLevels:
    """The term with this text between the brackets of ``s()``."""
    arguments = list(_arguments(inside))
    given = [text for name, text in arguments if not name]
    named = {name: text for name, text in arguments if name and text not in _DEFAULTS.get(name, ())}
    for name in sorted(named.keys() - {"k", "bs", "by", "knots"}):
        remedy = _INSTEAD.get(name, "It takes k, bs, by and knots.")
        raise FormulaError(f"gives s() the argument '{name}', which is not supported. {remedy}")
    if len(given) != 1 or not given[0]:
        raise FormulaError(
            "must give s() one covariate, and name its other arguments, as in s(depth, k = 5). For "
            "a surface, write ns(a, df = 3) * ns(b, df = 3). The field is itself a smooth of place."
        )
    x, basis = _operand(given[0]), named.get("bs", "'tp'")
    if basis[1:-1] == "re" and len(named) == 1:
        return random_levels([x], as_smooth=True)
    if basis[1:-1] not in BASES:
        raise FormulaError(
            f"has bs = {basis}, which is not supported. Write bs = 'tp' (thin plate), 'cr' (cubic) "
            "or 'cc' (cyclic), or (1 | g) for random levels."
        )
    by = _operand(named["by"]) if "by" in named else None
    k, knots = _size_and_knots(named, basis[1:-1])
    label = f"s({x.written})" + (f":{by.written}" if by else "")
    names = _columns([x, by] if by else [x])
    return Smooth(label, names, x=x, by=by, k=k, basis=basis[1:-1], knots=knots)


def _size_and_knots(named: dict[str, str], basis: str) -> tuple[int | None, tuple[float, ...]]:
    k, least = _numbers(named, "k"), 3 + (basis == "cc")
    knots = tuple(sorted(set(_numbers(named, "knots"))))
    if knots and not (basis == "cc" and len(knots) == 2):
        if basis == "tp" or len(knots) < least or k not in ([], [len(knots)]):
            raise FormulaError(
                "has knots that s() cannot use. Give k of them with bs = 'cr' or 'cc', or the two "
                "ends of a cycle, as in s(month, bs = 'cc', knots = c(0.5, 12.5))."
            )
        k = [len(knots)]
    if k and (len(k) > 1 or k[0] % 1 or not least <= k[0] <= _MOST_KNOTS):
        raise FormulaError(f"must give s() a whole number from {least} to {_MOST_KNOTS} as k.")
    return int(k[0]) if k else None, knots


def _numbers(named: dict[str, str], name: str) -> list[Any]:
    if name not in named:
        return []
    try:
        constant = Calculation(syntax.read(named[name]), {}).at({}, rows=0)
        values = np.ravel(np.asarray(constant, dtype=float))
    except (TypeError, ValueError, FormulaError):
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise FormulaError(f"has {name} = {named[name]} in s(), where it needs plain numbers.")
    return values.tolist()


def _columns(parts: Sequence[Expression]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for part in parts for name in part.columns))


def _operand(text: str) -> Expression:
    words = list(tokens(text))
    if len(words) == 1 and words[0].kind in ("name", "quoted"):
        return column(words[0].text.strip("`"))
    return expression(text[1:-1] if text.startswith("{") and text.endswith("}") else text)


def _arguments(text: str) -> Iterator[tuple[str, str]]:
    """Each argument's name, which may be empty, and its text."""
    groups: list[list[Token]] = [[]]
    depth = 0
    for token in tokens(text):
        depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
        if token.text == "," and not depth:
            groups.append([])
        else:
            groups[-1].append(token)
    for words in groups:
        name = words[0].text if len(words) > 2 and words[1].text == "=" else ""
        yield name, text[words[2 * bool(name)].start : words[-1].end] if words else ""
