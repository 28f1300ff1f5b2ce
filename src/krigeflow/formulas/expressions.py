"""A call in a formula, written as in R or in Python, as Python code with R's meaning."""

import ast
import builtins
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType
from typing import Any

from krigeflow.formulas.calendar import WithUnits
from krigeflow.formulas.functions import FUNCTIONS, INSTEAD, MODULES, NAMES
from krigeflow.formulas.tokens import FormulaError, Token, tokens
from krigeflow.problems import suggest

# Python's and, or and not bind as R's &, | and ! do. Each %op% leaves a mark between two @.
_SIGNS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"}
_SIGNS |= {"%%": "@ _mod @", "%/%": "@ _floor_divide @", "%in%": "@ _is_in @"}
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "NULL": "None", "NA": "np.nan", "Inf": "np.inf"}
_KEYWORDS = {"and", "or", "not", "True", "False", "None"}
_MARKS = ("_mod", "_floor_divide", "_is_in", "_sequence")
_ENDS, _STARTS = (
    ("", ")", "}", ",", "&", "&&", "|", "||"),
    ("", "(", "{", ",", "&", "&&", "|", "||"),
)


@dataclass(frozen=True)
class Expression:
    """A column or a call. ``label`` names its terms, and ``python`` calls column k ``_k``."""

    label: str
    columns: tuple[str, ...]
    python: str | None = field(default=None, compare=False)

    @property
    def written(self) -> str:
        """The expression as it would stand in a formula."""
        plain = self.python or self.label.replace(".", "_").isidentifier()
        return self.label if plain else f"`{self.label}`"


def column(name: str) -> Expression:
    """A column as it stands."""
    return Expression(name, (name,))


def expression(text: str) -> Expression:
    """A call, or what stands between braces."""
    python, names = _to_python(text)
    if not names:
        if not any(word.text == "pi" for word in tokens(text)):
            hint = " To compare, write '=='." * any(word.text == "=" for word in tokens(text))
            raise FormulaError(f"has the term {text}, which uses no column.{hint}")
        return expression(re.sub(r"\bpi\b", "`pi`", text))
    try:
        compile(python, "<formula>", "eval")
    except SyntaxError:
        raise FormulaError(
            f"cannot be read in {text}. Check its commas and brackets, and put a column name with "
            "spaces or signs in backticks: `basal area`."
        ) from None
    return Expression(_label(text), tuple(names), python)


def constant(text: str) -> Any:
    """The value of a calculation that uses no column."""

    def call(_: int, later: Callable[..., Any]) -> Any:
        return later(lambda function, /, *arguments, **options: function(*arguments, **options))

    return eval(compiled(_to_python(text)[0], (), AsInR), NAMES | {"_call": call})


def _to_python(text: str) -> tuple[str, list[str]]:
    words = list(tokens(text))
    names: list[str] = []
    return " ".join(_translate(words, k, names) for k in range(len(words))), names


def is_truth(words: list[Token], k: int) -> bool:
    """Whether the word is T or F where it means true or false. Elsewhere T may be a temperature."""
    if words[k].text not in ("T", "F"):
        return False
    two_before, before, _, after, two_after = (
        words[j].text if 0 <= j < len(words) else "" for j in range(k - 2, k + 3)
    )
    if before in ("=", "==", "!="):
        return before == "=" or after in _ENDS
    if after in ("==", "!="):
        return before in _STARTS and two_after[:1] not in "-.0123456789'\""
    other = "F" if words[k].text == "T" else "T"
    return (before in ("(", ",") and (after, two_after) == (",", other)) or (
        (two_before, before) == (other, ",") and after in (")", ",")
    )


def _is_pythons_colon(words: list[Token], k: int) -> bool:
    """Whether the colon belongs to a slice or a dictionary."""
    opened: list[str] = []
    for word in words[:k]:
        if word.text in ("(", "[", "{"):
            opened.append(word.text)
        elif word.text in (")", "]", "}"):
            opened = opened[:-1]
    return opened[-1:] in (["["], ["{"])


def _translate(words: list[Token], k: int, names: list[str]) -> str:
    kind, word = words[k].kind, words[k].text
    before = words[k - 1].text if k else ""
    after = words[k + 1].text if k + 1 < len(words) else ""

    def of_column(name: str) -> str:
        if name not in names:
            names.append(name)
        return f"_{names.index(name)}"

    if kind == "quoted":
        return of_column(word[1:-1])
    if word == ":" and not _is_pythons_colon(words, k):
        return "@ _sequence @"
    if kind != "name":
        return word.removesuffix("L") if kind == "number" else _SIGNS.get(word, word)
    if after == "=":
        return "from_" if word == "from" else word.replace(".", "_")
    if before == "." or word in _KEYWORDS or ("." in word and word.split(".")[0] in MODULES):
        return word
    if after != "(":
        if is_truth(words, k):
            return str(word == "T")
        return "np.pi" if word == "pi" else _CONSTANTS.get(word) or of_column(word)
    if word in INSTEAD:
        raise FormulaError(f"cannot hold {word}(). {INSTEAD[word]}")
    if word in FUNCTIONS or hasattr(builtins, word):
        return word.replace(".", "_")
    owner, _, method = word.rpartition(".")
    if owner in ("", "as", "is"):
        raise FormulaError(
            f"calls {word}(), which is no known function. {suggest(word, FUNCTIONS)} If the "
            "brackets belong to a column's name, put the whole name in backticks."
        )
    return f"{of_column(owner)}.{method}"


def _label(text: str) -> str:
    """The text with regular spacing, so that one term has one name however it is typed."""
    quoted, typed = re.findall(r"`[^`]*`", text), " ".join(text.strip().splitlines())
    try:
        regular = ast.unparse(ast.parse(re.sub(r"`[^`]*`", "_quoted_", typed), mode="eval"))
        regular = re.sub("_quoted_", lambda _: quoted.pop(0), regular)
        # Python drops the brackets that it needs no more, and R may: a^(b + c).
        before, after = (ast.dump(ast.parse(_to_python(each)[0])) for each in (typed, regular))
    except (SyntaxError, FormulaError):
        return typed
    return regular if before == after else typed


@lru_cache(maxsize=1024)
def compiled(python: str, kinds: tuple[tuple[str, str], ...], code: "type[AsInR]") -> CodeType:
    """Code that leaves each call to ``_call(k, lambda run: run(function, *arguments))``.

    ``kinds`` pairs the names of dates, times and durations with their kind.
    """
    tree = WithUnits(dict(kinds)).visit(ast.parse(python, mode="eval"))
    return compile(ast.fix_missing_locations(code().visit(tree)), "<formula>", "eval")


def _apply(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _chain(node: ast.expr, start: int) -> list[Any]:
    """The operands of a product, with the signs between them. Brackets make one operand."""
    match node:
        case ast.BinOp(ast.BinOp(left, ast.MatMult(), ast.Name(mark)), ast.MatMult(), right) if (
            mark in _MARKS and node.col_offset == start
        ):
            return [*_chain(left, start), mark, right]
        case ast.BinOp(
            left, ast.Mult() | ast.Div() | ast.Mod() | ast.FloorDiv() as sign, right
        ) if node.col_offset == start:
            return [*_chain(left, start), sign, right]
    return [node]


def _is_pythons(node: ast.expr) -> bool:
    """Whether the value is spelt as in Python, so that its elements count from 0."""
    match node:
        case ast.Call(ast.Name(name)):
            return name not in {each.replace(".", "_") for each in FUNCTIONS}
        case ast.Subscript(value):
            return _is_pythons(value)
    return isinstance(node, ast.Call | ast.Attribute | ast.List | ast.Tuple | ast.Dict)


class AsInR(ast.NodeTransformer):
    """Gives Python's operators the meaning and the precedence of R's."""

    def __init__(self) -> None:
        self.calls = 0

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        self.calls += 1
        run = ast.Call(ast.Name("_run", ast.Load()), [node.func, *node.args], node.keywords)
        later = ast.Lambda(ast.arguments([], [ast.arg("_run")], None, [], [], None, []), run)
        return _apply("_call", ast.Constant(self.calls), later)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """In R ``:`` binds more tightly than ``%op%``, and that more tightly than * and /."""
        parts = _chain(node, node.col_offset)
        if len(parts) == 1:
            return self._arithmetic(self.visit(node.left), node.op, self.visit(node.right))
        parts[::2] = map(self.visit, parts[::2])
        while "_sequence" in parts:
            k = parts.index("_sequence")
            parts[k - 1 : k + 2] = [_apply("_sequence", parts[k - 1], parts[k + 1])]
        product, previous = parts[:1], None
        for sign, right in zip(parts[1::2], parts[2::2], strict=True):
            if isinstance(sign, str):
                if not self._binds_tighter_than(previous):
                    product = [self._multiplied(product)]
                product[-1] = _apply(sign, product[-1], right)
            else:
                product += [sign, right]
            previous = sign
        return self._multiplied(product)

    def _binds_tighter_than(self, sign: ast.operator | str | None) -> bool:
        return True

    def _multiplied(self, parts: list[Any]) -> ast.expr:
        *left, last = parts
        return self._arithmetic(self._multiplied(left[:-1]), left[-1], last) if left else last

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        if _is_pythons(node.value) or isinstance(node.slice, ast.Tuple):
            return self.generic_visit(node)
        match node.slice:
            case ast.Slice(ast.Constant() as first, ast.Constant() as last, None):
                index: ast.expr = _apply("_sequence", first, last)
            case ast.Slice():
                raise TypeError("put the sequence in round brackets, as in x[(a:b)]")
            case other:
                index = _apply("_truth", self.visit(other))
        return _apply("_element", self.visit(node.value), index)

    def _arithmetic(self, left: ast.expr, sign: ast.operator, right: ast.expr) -> ast.expr:
        return ast.BinOp(_apply("_number", left), sign, _apply("_number", right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not | ast.Invert):
            return _apply("_not", operand)
        return ast.UnaryOp(node.op, _apply("_number", operand))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        name = "_all" if isinstance(node.op, ast.And) else "_any"
        return _apply(name, *map(self.visit, node.values))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        match node:
            case ast.Compare(left, [ast.Eq()], [right]):
                return _apply("_equal", left, right)
            case ast.Compare(left, [ast.NotEq()], [right]):
                return _apply("_not", _apply("_equal", left, right))
            case ast.Compare(left, [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE() as sign], [right]):
                return _apply("_compare", left, ast.Constant(type(sign).__name__), right)
        return node
