"""A call in a formula, written as in R or in Python, as Python code with R's meaning."""

import ast
import builtins
import re
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType

from krigeflow.formulas.functions import FUNCTIONS, INSTEAD, MODULES
from krigeflow.formulas.tokens import FormulaError, Token, tokens
from krigeflow.problems import suggest

# Python's and, or and not bind as R's &, | and ! do. Each %op% leaves a mark between two @.
_SIGNS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"}
_SIGNS |= {"%%": "@ _mod @", "%/%": "@ _floor_divide @", "%in%": "@ _is_in @"}
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "NULL": "None", "NA": "np.nan", "Inf": "np.inf"}
_KEYWORDS = {"and", "or", "not", "True", "False", "None"}
_SEQUENCE = re.compile(r"(%in%|\(|=)\s*(\d+):(\d+)(?=\s*[,)&|])")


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
            raise FormulaError(f"has the term {text}, which uses no column.")
        return expression(re.sub(r"\bpi\b", "`pi`", text))
    try:
        compiled(python)
    except SyntaxError:
        raise FormulaError(
            f"cannot be read in {text}. Check its commas and brackets, and put a column name with "
            "spaces or signs in backticks: `basal area`."
        ) from None
    return Expression(_label(text), tuple(names), python)


def _to_python(text: str) -> tuple[str, list[str]]:
    words = list(tokens(_SEQUENCE.sub(r"\1 np.arange(\2, \3 + 1)", text)))
    names: list[str] = []
    return " ".join(_translate(words, k, names) for k in range(len(words))), names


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
    if kind != "name":
        return word.removesuffix("L") if kind == "number" else _SIGNS.get(word, word)
    if after == "=":
        return word.replace(".", "_")
    if before == "." or word in _KEYWORDS or ("." in word and word.split(".")[0] in MODULES):
        return word
    if after != "(":
        if word in ("T", "F") and before == "=":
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
def compiled(python: str) -> CodeType:
    """Code that leaves each call to ``_call(k, lambda run: run(function, *arguments))``."""
    tree = _AsInR().visit(ast.parse(python, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def _apply(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


class _AsInR(ast.NodeTransformer):
    def __init__(self) -> None:
        self.calls = 0

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        self.calls += 1
        run = ast.Call(ast.Name("_run", ast.Load()), [node.func, *node.args], node.keywords)
        later = ast.Lambda(ast.arguments([], [ast.arg("_run")], None, [], [], None, []), run)
        return _apply("_call", ast.Constant(self.calls), later)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        match node:
            case ast.BinOp(ast.BinOp(left, ast.MatMult(), ast.Name(mark)), ast.MatMult(), right):
                # R's %op% binds more tightly than * and /, unless those stand in brackets.
                if (
                    isinstance(left, ast.BinOp)
                    and isinstance(left.op, ast.Mult | ast.Div)
                    and left.col_offset == node.col_offset
                ):
                    inner = _apply(mark, self.visit(left.right), self.visit(right))
                    return self._arithmetic(self.visit(left.left), left.op, inner)
                return _apply(mark, self.visit(left), self.visit(right))
        return self._arithmetic(self.visit(node.left), node.op, self.visit(node.right))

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
                return ast.Compare(_apply("_truth", left), [sign], [_apply("_truth", right)])
        return node
