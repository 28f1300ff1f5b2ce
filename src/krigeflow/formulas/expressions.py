"""A column or a calculation in a formula, with the label that names its terms."""

import ast
import re
import warnings
from dataclasses import dataclass, field

from krigeflow.formulas import syntax
from krigeflow.formulas.tokens import FormulaError, tokens


@dataclass(frozen=True)
class Expression:
    """A column, or with a ``tree`` a calculation. One that is ``named`` was given its label."""

    label: str
    columns: tuple[str, ...]
    tree: syntax.Node | None = field(default=None, hash=False)
    named: bool = False

    @property
    def written(self) -> str:
        """The expression as it would stand in a formula."""
        plain = self.tree or self.label.replace(".", "_").isidentifier()
        return self.label if plain else f"`{self.label}`"


def column(name: str) -> Expression:
    """A column as it stands."""
    return Expression(name, (name,))


def expression(text: str) -> Expression:
    """A call, or what stands between braces, where ``name = `` may come first."""
    words, name = list(tokens(text)), None
    if len(words) > 2 and words[1].text == "=":
        name, text = _name(words[0].text), text[words[2].start :]
    tree = syntax.read(text)
    if not (names := syntax.columns_in(tree)):
        if syntax.Call("pi") not in syntax.nodes(tree):
            hint = " To compare, write '=='." * any(word.text == "=" for word in words)
            raise FormulaError(f"has the term {text}, which uses no column.{hint}")
        return expression(re.sub(r"\bpi\b", "`pi`", text))
    return Expression(name or _label(text, tree), names, tree, name is not None)


def _name(word: str) -> str:
    match syntax.read(word):
        case syntax.Column(name) | syntax.Literal(str(name)):
            return name
    raise FormulaError(f"cannot call a term {word}. Put the name in quotes.")


def _label(text: str, tree: syntax.Node) -> str:
    """The text with Python's spacing, so that one term has one name however it is typed."""
    quoted, typed = re.findall(r"`[^`]*`", text), " ".join(text.strip().splitlines())
    try:
        with warnings.catch_warnings(action="ignore"):
            regular = ast.unparse(ast.parse(re.sub(r"`[^`]*`", "_quoted_", typed), mode="eval"))
        regular = re.sub("_quoted_", lambda _: quoted.pop(0), regular)
        # Python drops the brackets that it needs no more, and R may: a^(b + c).
        return regular if syntax.read(regular) == tree else typed
    except (SyntaxError, ValueError, IndexError, MemoryError, RecursionError, FormulaError):
        return typed
