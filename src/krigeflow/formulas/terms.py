"""A formula's terms, by the rules of R's ``terms.formula``.

formulaic's own operators are not used: its ``%in%`` gives other terms than R's, and its
tokeniser takes whatever stands inside a call for Python.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from krigeflow.formulas.expressions import Expression, column, expression
from krigeflow.formulas.penalised_terms import RandomLevels, Smooth, random_levels, smooth
from krigeflow.formulas.tokens import FormulaError, Token, tokens
from krigeflow.problems import InputError

Term = tuple[Expression, ...]

_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 3, ":": 4, "^": 5, "**": 5}
_MAX_TERMS = 2000
_BACKTICKS = "Put a column name with spaces or signs in backticks: `basal area`."
_ARITHMETIC = "Outside a function the signs join terms. Put arithmetic in I(), as in I(depth / 10)."
_MISPLACED = {
    "~": "must be only a right-hand side. Leave out the response and '~'.",
    **dict.fromkeys("–—−", "has a dash where it needs a minus sign. Type it as '-'."),
    **dict.fromkeys(",;", "must join its terms with '+', as in depth + soil."),
    ".": "cannot use '.' for all the other columns. Name them, as in a + b.",
    **dict.fromkeys(
        ("|", "||"),
        "takes a random effect only as a level in brackets, (1 | g). For a slope in each group, "
        "write g:depth.",
    ),
    **dict.fromkeys(
        ("<", ">", "<=", ">=", "==", "!=", "&", "!", "%%", "%/%"),
        "has a calculation outside a function. Put it in I(), as in I(depth > 10).",
    ),
}


@dataclass(frozen=True)
class Terms:
    """The ``terms``, lowest order first, where the intercept is the empty one.

    ``idle_powers`` holds the remedy for each power that changes nothing, as in ``depth^2``.
    Smooths and random levels stand apart, as ``penalised``.
    """

    terms: tuple[Term, ...]
    idle_powers: tuple[str, ...]
    penalised: tuple[Smooth | RandomLevels, ...]
    highest_power: int

    @property
    def factors(self) -> list[Expression]:
        """The columns and calls that the terms multiply."""
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def expressions(self) -> list[Expression]:
        """The same, and those inside the penalised terms."""
        return [*self.factors, *(part for term in self.penalised for part in term.parts)]

    @property
    def columns(self) -> dict[str, tuple[str, ...]]:
        """The columns of each term but the intercept, under its label."""
        terms = [*filter(None, self.terms), *((term,) for term in self.penalised)]
        return {
            ":".join(f.written for f in term): tuple(name for f in term for name in f.columns)
            for term in terms
        }


def variables(*formulas: str) -> list[str]:
    """The columns that the formulas use."""
    factors = (factor for formula in formulas for factor in parse(formula).expressions)
    return sorted({name for factor in factors for name in factor.columns})


def parse(formula: str) -> Terms:
    """The terms of a right-hand side."""
    if not isinstance(formula, str):
        raise InputError(f"A formula is text, such as 'depth + soil' or '1', and not {formula!r}.")
    return _parse(formula)


@lru_cache(maxsize=256)
def _parse(formula: str) -> Terms:
    try:
        return _Parser(formula).whole()
    except FormulaError as error:
        raise InputError(f"The formula '{formula:.300}' {error}") from None
    except RecursionError:
        raise InputError(f"The formula '{formula:.300}' has too many nested brackets.") from None


class _Parser:
    """Precedence climbing, in which each part of the formula gives a list of terms."""

    def __init__(self, text: str) -> None:
        self.text, self.rest = text, list(tokens(text))[::-1]
        self.intercept, self.removing = True, False
        self.idle_powers: list[str] = []
        self.highest_power = 1

    def whole(self) -> Terms:
        if self._next_is("~"):
            self.rest.pop()
        terms = self._part(0) if self.rest else []
        if self.rest:
            raise self._unexpected(self.rest[-1])
        penalised = _penalised(terms)
        plain = [term for term in terms if term[0] not in penalised]
        ordered = [()] * self.intercept + sorted(plain, key=len)
        return Terms(tuple(ordered), tuple(self.idle_powers), penalised, self.highest_power)

    def _next_is(self, *signs: str) -> bool:
        return bool(self.rest) and self.rest[-1].text in signs

    def _take(self) -> Token:
        if not self.rest:
            raise FormulaError("ends too soon. Check its brackets and its last sign.")
        return self.rest.pop()

    def _unexpected(self, token: Token) -> FormulaError:
        return FormulaError(
            _MISPLACED.get(token.text, f"cannot be read at '{token.text}'. {_BACKTICKS}")
        )

    def _part(self, binding: int) -> list[Term]:
        left = [] if binding <= 1 and self._next_is("+", "-") else self._operand(binding)
        while self.rest and _BINDING.get(sign := self.rest[-1].text, 0) > binding:
            self.rest.pop()
            if sign in ("^", "**"):
                left = self._power(left)
                continue
            self.removing ^= sign == "-"
            right = self._part(_BINDING[sign])
            self.removing ^= sign == "-"
            left = _combine(sign, left, right)
        return left

    def _operand(self, binding: int) -> list[Term]:
        first = self._take()
        if first.text == "(" and [token.text for token in self.rest[-2:]] == ["|", "1"]:
            del self.rest[-2:]
            groups = self._part(0)
            if self._take().text != ")" or not groups or _penalised(groups):
                raise FormulaError("must name a column of labels after '|', as in (1 | vessel).")
            return [(random_levels(group),) for group in groups]
        if first.text == "(":
            inside = self._part(0)
            if (last := self._take()).text != ")":
                raise self._unexpected(last)
            return inside
        if first.kind == "number":
            if first.text not in ("0", "1") or binding > 1:
                raise FormulaError(f"has the number {first.text} as a term. {_ARITHMETIC}")
            self.intercept = (first.text == "1") != self.removing
            return []
        if first.text == "{":
            return [(expression(self.text[first.end : self._closing().start]),)]
        if first.kind == "name" and self._next_is("("):
            opening = self.rest.pop()
            if first.text == "s":
                return [(smooth(self.text[opening.end : self._closing().start]),)]
            return [(expression(self.text[first.start : self._closing().end]),)]
        if first.kind in ("name", "quoted"):
            return [(column(first.text.strip("`")),)]
        raise self._unexpected(first)

    def _closing(self) -> Token:
        depth = 1
        while depth:
            token = self._take()
            depth += (token.text in ("(", "{")) - (token.text in (")", "}"))
        return token

    def _power(self, base: list[Term]) -> list[Term]:
        power = self._take().text
        label = ":".join(f.written for f in base[0]) if len(base) == 1 else "depth"
        remedy = f"For a power, write I({label}^{power if power[0].isdigit() else 2})."
        if not (power.isdecimal() and len(power) < 10) or int(power) < 1 or not base:
            raise FormulaError(f"has a '^' that does not count interactions. {remedy}")
        if len(base) == 1:
            self.idle_powers.append(remedy)
        terms, self.highest_power = base, max(self.highest_power, int(power))
        for _ in range(min(int(power), len(base)) - 1):
            terms = _combine(":", terms, base)
        return terms


def _penalised(terms: list[Term]) -> tuple[Smooth | RandomLevels, ...]:
    found: dict[str, Smooth | RandomLevels] = {}
    for term in terms:
        for factor in term:
            if not isinstance(factor, Smooth | RandomLevels):
                continue
            if len(term) > 1:
                raise FormulaError(
                    f"has {factor.label} in an interaction. For a curve at each level, write "
                    "g + s(depth, by = g); for random levels of a combination, (1 | a:b)."
                )
            if factor.label in found:
                raise FormulaError(f"has {factor.label} twice, with other settings. Keep one.")
            found[factor.label] = factor
    return tuple(found.values())


def _combine(sign: str, left: list[Term], right: list[Term]) -> list[Term]:
    if sign == "+":
        return _distinct(left + right)
    if sign == "-":
        removed = set(map(frozenset, right))
        return [term for term in left if frozenset(term) not in removed]
    if not (left and right):
        raise FormulaError(f"has no term on one side of '{sign}'. {_ARITHMETIC}")
    if sign == "/":
        return _distinct(left + [sum(left, ()) + term for term in right])
    if sign == "%in%":
        return _distinct(sum(right, ()) + term for term in left)
    # Many of the products may be the same term.
    _require_few(len(left) * len(right) // 10)
    products = [a + b for a in left for b in right]
    return _distinct(products if sign == ":" else left + right + products)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[frozenset[Expression], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    _require_few(len(found))
    return list(found.values())


def _require_few(count: int) -> None:
    if count > _MAX_TERMS:
        raise FormulaError(
            f"has over {_MAX_TERMS:,} terms. Limit their order, as in (a + b + c)^2."
        )
