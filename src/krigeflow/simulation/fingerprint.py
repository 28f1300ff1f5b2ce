"""A checksum of the code behind one function of a user's file, found without running it.

It takes in the function, whatever that uses of the file's top level, the statements that may act
on anything, and the modules beside the file that those import. So a comment changes nothing, and
neither does another function in the same file.
"""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path

# With these, code can reach a name without spelling it.
_DYNAMIC = {"globals", "vars", "eval", "exec", "__name__"}
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


def fingerprint(file: str | Path, name: str) -> str:
    """Empty if the file cannot be parsed, which the check of the study then reports."""
    path = Path(file)
    try:
        statements = _reached(_parse(path), name)
        modules = _imported(statements, path.parent, {path})
        code = [ast.unparse(statement) for statement in [*statements, *modules]]
    except (OSError, SyntaxError, ValueError):
        return ""
    return hashlib.sha256("\n".join(code).encode()).hexdigest()[:16]


def _parse(path: Path) -> list[ast.stmt]:
    """The top level, without what does not run on import, and with each import on its own."""
    statements: list[ast.stmt] = []
    for each in ast.parse(path.read_bytes()).body:
        if isinstance(each, ast.Import):
            statements += [ast.Import([alias]) for alias in each.names]
        elif isinstance(each, ast.ImportFrom):
            statements += [ast.ImportFrom(each.module, [alias], each.level) for alias in each.names]
        elif isinstance(each, ast.If) and ast.unparse(each.test) == "__name__ == '__main__'":
            statements += each.orelse
        elif not (isinstance(each, ast.Expr) and isinstance(each.value, ast.Constant)):
            statements.append(each)
    return statements


def _names(nodes: Iterable[ast.AST]) -> set[str]:
    return {each.id for node in nodes for each in ast.walk(node) if isinstance(each, ast.Name)}


def _binds(statement: ast.stmt) -> set[str]:
    """The names that a statement defines, if that is all it does."""
    if isinstance(statement, _DEFINITIONS):
        return {statement.name}
    if isinstance(statement, ast.Import | ast.ImportFrom):
        (alias,) = statement.names
        return {alias.asname or alias.name.partition(".")[0]} - {"*"}
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        parts = (part for target in targets for part in ast.walk(target))
        if not any(isinstance(part, ast.Attribute | ast.Subscript) for part in parts):
            return _names(targets)
    return set()


def _reached(statements: list[ast.stmt], name: str) -> list[ast.stmt]:
    own = {each.name for each in statements if isinstance(each, _DEFINITIONS)}

    def may_act(statement: ast.stmt) -> bool:
        # A decorator from this file may enter its function in a registry.
        return not _binds(statement) or bool(own & _names(getattr(statement, "decorator_list", [])))

    used = {name}
    while True:
        reached = [each for each in statements if may_act(each) or _binds(each) & used]
        if (more := _names(reached)) <= used:
            return statements if used & _DYNAMIC else reached
        used |= more


def _imported(statements: list[ast.stmt], folder: Path, seen: set[Path]) -> Iterator[ast.stmt]:
    """All of each module or package in the folder that the statements import, and so on."""
    for node in (node for statement in statements for node in ast.walk(statement)):
        modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        modules += [node.module] if isinstance(node, ast.ImportFrom) and node.module else []
        for module in (name.partition(".")[0] for name in modules):
            for path in sorted({*folder.glob(f"{module}.py"), *(folder / module).rglob("*.py")}):
                if path not in seen:
                    seen.add(path)
                    yield from (inner := _parse(path))
                    yield from _imported(inner, folder, seen)
