"""Read a config file as its author meant it."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from krigeflow.problems import InputError

_INT, _FLOAT, _BOOL, _DATE, _MERGE = (
    f"tag:yaml.org,2002:{name}" for name in ("int", "float", "bool", "timestamp", "merge")
)
_MAX_DEPTH, _MAX_VALUES = 50, 5_000_000
_TOO_DEEP = (
    f"the values are nested over {_MAX_DEPTH} levels deep, or an alias stands inside its own "
    "anchor. Check the brackets."
)
_NAME_ROWS = ("select", "times", "classes", "response")


class _Loader(yaml.SafeLoader):
    """Reads each value as it looks, by the resolvers below.

    In YAML 1.1 the country ``NO`` is false and ``1e5`` is text. The libraries for 1.2 still make
    a number of the zone ``010``, and an object of a date.
    """


def _parsed(text: str) -> tuple[Any, list[str]]:
    """The content, with its keys as text, and a message for each key that YAML would drop."""
    loader, repeated = _Loader(text), list[str]()

    @cache
    def size(node: yaml.Node, depth: int, names_rows: bool) -> int:
        """The number of values with each alias written out, since that is how they are checked."""
        if depth > _MAX_DEPTH:
            raise _unwieldy(node.start_mark, _TOO_DEEP)
        if isinstance(node, yaml.SequenceNode):
            return 1 + sum(size(part, depth + 1, names_rows) for part in node.value)
        if isinstance(node, yaml.MappingNode):
            repeated.extend(_keys_as_text(node))
            parts = ((part, names_rows or key.value in _NAME_ROWS) for key, part in node.value)
            return 1 + sum(size(part, depth + 1, names) for part, names in parts)
        # The rows of 2019.10 may be others than those of 2019.1.
        if names_rows and re.fullmatch(r"\d+\.\d*[1-9]0+", node.value):
            node.tag = _Loader.DEFAULT_SCALAR_TAG
        return 1

    try:
        root = loader.get_single_node()
    except RecursionError:
        raise _unwieldy(loader.get_mark(), _TOO_DEEP) from None
    if root is None:
        return None, []
    if size(root, 1, False) > _MAX_VALUES:
        raise _unwieldy(
            root.start_mark, f"this holds over {_MAX_VALUES:,} values. Put data in files."
        )
    return loader.construct_document(root), list(dict.fromkeys(repeated))


def _unwieldy(mark: Any, reason: str) -> ValueError:
    return ValueError(f"line {mark.line + 1}: {reason}")


def _keys_as_text(node: yaml.MappingNode) -> Iterator[str]:
    lines: dict[str, int] = {}
    for key, _ in node.value:
        if isinstance(key, yaml.ScalarNode) and key.tag != _MERGE:
            key.tag, line = _Loader.DEFAULT_SCALAR_TAG, key.start_mark.line + 1
            if key.value in lines:
                yield (
                    f"line {line}: '{key.value}' was already given on line {lines[key.value]}. "
                    "Remove or rename one of them."
                )
            lines.setdefault(key.value, line)


_Loader.yaml_implicit_resolvers = {
    start: [entry for entry in resolvers if entry[0] not in (_INT, _FLOAT, _BOOL, _DATE)]
    for start, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
for _tag, _pattern, _starts in (
    (_BOOL, r"true|True|TRUE|false|False|FALSE", "tTfF"),
    (_INT, r"[-+]?(0|[1-9][0-9]*(_[0-9]{3})*)", "-+0123456789"),
    (
        _FLOAT,
        r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)",
        "-+.0123456789",
    ),
):
    _Loader.add_implicit_resolver(_tag, re.compile(f"^(?:{_pattern})$"), list(_starts))


def read_yaml(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The file's keys, and a message for each key that it repeats."""
    try:
        text = path.read_text(encoding="utf-8-sig")
        content, repeated = _parsed(text)
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. 'krigeflow init DIR' writes a new config."
        ) from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except ValueError as error:
        raise InputError(f"{path.name}, {error}") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = (
            "Indent with spaces, close every bracket, and put quotes round a value that holds "
            "': ' or starts with '`'."
        )
        if pasted := re.search(r"(?m)(^ *|:)\xa0", text):
            number = text.count("\n", 0, pasted.end()) + 1
            remedy = f"Line {number} has a no-break space, as from a web page. Type a plain one."
        raise InputError(
            f"{path.name}{line}: this is not valid YAML ({error.problem}). {remedy}"
        ) from None
    except yaml.YAMLError:
        raise InputError(f"{path} holds characters that are not text. Is it the config?") from None
    if not isinstance(content, dict | None):
        raise InputError(f"{path} is not a config: it must hold keys, such as 'totals:'.")
    return content or {}, [f"{path.name}, {message}" for message in repeated]
