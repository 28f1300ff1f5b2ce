"""A calculation, written as in R or in Python, as a tree of columns, constants and calls.

A tree can call only what ``functions.py`` lists, and has no way to name anything else.
"""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from krigeflow.formulas.functions import CONSTANTS, FUNCTIONS, INSTEAD, METHODS
from krigeflow.formulas.tokens import FormulaError, tokens
from krigeflow.problems import suggest

_DEEPEST = 100
# R's precedence. Python's % and // bind as * does.
_LOOSEST_FIRST = ("|", "&", "!", "< <= > >= == !=", "+ -", "* / % //", "%% %/% %in%", ":", "~", "^")
_BINDING = {sign: k for k, signs in enumerate(_LOOSEST_FIRST, 1) for sign in signs.split()}
_SYNONYMS = {"**": "^", "&&": "&", "and": "&", "||": "|", "or": "|", "not": "!"}
_LITERALS = {"TRUE": True, "True": True, "FALSE": False, "False": False, "NULL": None, "None": None}
_ENDS, _STARTS = ("", ")", "}", ",", "&", "|"), ("", "(", "{", ",", "&", "|")


@dataclass(frozen=True)
class Column:
    """A column of the table."""

    name: str


@dataclass(frozen=True)
class Literal:
    """A number, a text, true, false or nothing."""

    value: Any


@dataclass(frozen=True)
class Call:
    """A function, a sign, a ``.method`` or a constant such as pi, under its name."""

    name: str
    arguments: tuple["Node", ...] = ()
    options: tuple[tuple[str, "Node"], ...] = ()
    bracketed: bool = field(default=False, compare=False)


Node = Column | Literal | Call


def nodes(tree: Node, depth: int = 0) -> Iterator[Node]:
    """The tree and all its branches, from left to right."""
    if depth > _DEEPEST:
        raise RecursionError
    yield tree
    if isinstance(tree, Call):
        for branch in (*tree.arguments, *(value for _, value in tree.options)):
            yield from nodes(branch, depth + 1)


def columns_in(tree: Node) -> tuple[str, ...]:
    """The names of the columns that the tree uses."""
    return tuple(dict.fromkeys(node.name for node in nodes(tree) if isinstance(node, Column)))


def labels_compared(tree: Node, name: str) -> list[str]:
    """The texts that a column is tested against."""
    return [
        leaf.value
        for node in nodes(tree)
        if isinstance(node, Call) and node.name in ("==", "!=", "%in%")
        if Column(name) in node.arguments
        for leaf in nodes(node)
        if isinstance(leaf, Literal) and isinstance(leaf.value, str)
    ]


def read(text: str) -> Node:
    """The tree of a whole calculation."""
    try:
        reader = _Reader(text)
        tree = reader.part(0)
        reader.expect("")
        columns_in(tree)
    except RecursionError:
        raise FormulaError(f"is nested over {_DEEPEST} levels deep. Split it up.") from None
    return tree


def is_truth(words: list[str], k: int) -> bool:
    """Whether the word is T or F where it means true or false. Elsewhere T may be a temperature."""
    if words[k] not in ("T", "F"):
        return False
    two_before, before, _, after, two_after = (
        _SYNONYMS.get(words[j], words[j]) if 0 <= j < len(words) else ""
        for j in range(k - 2, k + 3)
    )
    if before in ("=", "==", "!="):
        return before == "=" or after in _ENDS
    if after in ("==", "!="):
        return before in _STARTS and two_after[:1] not in "-.0123456789'\""
    other = "F" if words[k] == "T" else "T"
    return (before in ("(", ",") and (after, two_after) == (",", other)) or (
        (two_before, before) == (other, ",") and after in (")", ",")
    )


def _counts_from_zero(value: Node) -> bool:
    """Whether the value is spelt as in Python, so that its first element is [0]."""
    if not isinstance(value, Call):
        return False
    return value.name.startswith(("np.", ".")) or value.name in ("[list]", "[from 0]", "[slice]")


class _Reader:
    """Precedence climbing over the tokens."""

    def __init__(self, text: str) -> None:
        self.text, self.tokens, self.at = text, list(tokens(text)), 0
        self.words = [_SYNONYMS.get(token.text, token.text) for token in self.tokens]

    def peek(self, ahead: int = 0) -> str:
        return "".join(self.words[self.at + ahead : self.at + ahead + 1])

    def accept(self, word: str) -> bool:
        self.at += (found := self.peek() == word)
        return found

    def expect(self, word: str) -> None:
        if not self.accept(word):
            raise self.unreadable()

    def unreadable(self) -> FormulaError:
        return FormulaError(
            f"cannot be read in {self.text}. Check its commas and brackets, and put a column name "
            "with spaces or signs in backticks: `basal area`."
        )

    def part(self, binding: int) -> Node:
        left, last = self.operand(), ""
        while _BINDING.get(sign := self.peek(), 0) > binding and sign not in ("!", "~"):
            self.at += 1
            right = self.part(_BINDING[sign] - (sign == "^"))
            if _BINDING.get(last) == _BINDING[sign] == _BINDING["<"]:
                raise FormulaError(f"compares twice in {self.text}. Write a < x & x < b.")
            if sign == last and sign in ("&", "|") and isinstance(left, Call):
                left = Call(sign, (*left.arguments, right))
            else:
                left = Call(sign, (left, right))
            last = sign
        return left

    def operand(self) -> Node:
        if (sign := self.peek()) in ("-", "+", "!", "~"):
            self.at += 1
            value = self.part(_BINDING["!" if sign == "!" else "~"])
            return Call(sign, (Literal(0), value)) if sign in "+-" else Call("!", (value,))
        value = self.atom()
        while True:
            if self.accept("["):
                value = self.element(value)
            elif self.accept("."):
                method = self.peek()
                self.at += 1
                value = self.method(value, method)
            else:
                return value

    def element(self, value: Node) -> Call:
        index = self.part(0)
        self.expect("]")
        if not _counts_from_zero(value):
            return Call("[]", (value, index))
        if isinstance(index, Call) and index.name == ":":
            return Call("[slice]", (value, *index.arguments))
        return Call("[from 0]", (value, index))

    def atom(self) -> Node:
        if not (word := self.peek()):
            raise self.unreadable()
        kind, self.at = self.tokens[self.at].kind, self.at + 1
        if word in ("(", "["):
            inside = self.call("[list]", ")" if word == "(" else "]")
            if inside.options:
                raise self.unreadable()
            if word == "[" or len(inside.arguments) != 1 or self.words[self.at - 2] == ",":
                return inside
            (only,) = inside.arguments
            return replace(only, bracketed=True) if isinstance(only, Call) else only
        if kind == "quoted":
            return Column(word[1:-1])
        if kind in ("number", "text"):
            return Literal(self.literal(kind, word))
        if kind != "name" or word in _BINDING:
            raise self.unreadable()
        if self.peek() == "(":
            return self.function(word)
        if word in _LITERALS or is_truth(self.words, self.at - 1):
            return Literal(_LITERALS.get(word, word == "T"))
        return Call(word) if word in CONSTANTS else Column(word)

    def literal(self, kind: str, word: str) -> Any:
        try:
            if kind == "text":
                return ast.literal_eval(word)
            number = float(word.removesuffix("L"))
        except (SyntaxError, ValueError):
            raise self.unreadable() from None
        return int(number) if word.removesuffix("L").isdigit() and number < 2**53 else number

    def function(self, name: str) -> Call:
        if name in FUNCTIONS:
            self.expect("(")
            return self.call(name, ")")
        owner, _, method = name.rpartition(".")
        if method in INSTEAD:
            raise FormulaError(f"cannot hold {name}(). {INSTEAD[method]}")
        if owner in ("", "as", "is", "np", "contr"):
            raise FormulaError(
                f"calls {name}(), which is no known function. {suggest(name, FUNCTIONS)} If the "
                "brackets belong to a column's name, put the whole name in backticks."
            )
        return self.method(Column(owner), method)

    def method(self, owner: Node, name: str) -> Call:
        if f".{name}" not in METHODS:
            hint = INSTEAD.get(name) or suggest(f".{name}", METHODS)
            raise FormulaError(f"calls .{name}(), which is no known method. {hint}")
        self.expect("(")
        return self.call(f".{name}", ")", owner)

    def call(self, name: str, closing: str, *first: Node) -> Call:
        """The arguments up to the closing bracket. A name such as ``na.rm`` becomes ``na_rm``."""
        arguments, options = list(first), {}
        while not self.accept(closing):
            if self.peek(1) == "=":
                option = "from_" if self.peek() == "from" else self.peek().replace(".", "_")
                if option in options or option.startswith("_"):
                    raise self.unreadable()
                self.at += 2
                options[option] = self.part(0)
            else:
                arguments.append(self.part(0))
            if self.peek() != closing:
                self.expect(",")
        return Call(name, tuple(arguments), tuple(options.items()))
