"""Read a config file as its author meant it."""

import re
from pathlib import Path
from typing import Any

import yaml

from krigeflow.problems import InputError

_INT, _FLOAT, _BOOL, _DATE, _MERGE = (
    f"tag:yaml.org,2002:{name}" for name in ("int", "float", "bool", "timestamp", "merge")
)
_MAX_DEPTH, _MAX_VALUES = 50, 5_000_000
_TOO_DEEP = f"the values are nested over {_MAX_DEPTH} levels deep. Check the brackets."


class _Unwieldy(Exception):
    """Valid YAML that no config needs, and that would exhaust the stack or the memory."""

    def __init__(self, mark: Any, reason: str) -> None:
        super().__init__(f"line {mark.line + 1}: {reason}")


class _Loader(yaml.SafeLoader):
    """Reads keys as text and notes those given twice, which YAML would drop silently.

    PyYAML follows YAML 1.1, where the zone ``010`` is the number 8, the country ``NO`` is false
    and ``1e5`` is text. The resolvers below read each of them as it looks.
    """

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.repeated: list[str] = []
        self._depths: dict[yaml.Node, int] = {}
        self._sizes: dict[yaml.Node, int] = {}
        self._open = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Measure each node with its aliases written out, since that is how it is validated."""
        mark, alias = self.peek_event().start_mark, self.check_event(yaml.AliasEvent)
        self._open += 1
        if self._open > _MAX_DEPTH:
            raise _Unwieldy(mark, _TOO_DEEP)
        node = super().compose_node(parent, index)
        self._open -= 1
        if alias and node not in self._sizes:
            raise _Unwieldy(mark, "this alias stands inside its own anchor. Remove it.")
        if not alias and node is not None:
            parts = [] if isinstance(node, yaml.ScalarNode) else node.value
            parts = [value for _, value in parts] if isinstance(node, yaml.MappingNode) else parts
            self._depths[node] = 1 + max((self._depths[part] for part in parts), default=0)
            self._sizes[node] = 1 + sum(self._sizes[part] for part in parts)
            if self._depths[node] > _MAX_DEPTH:
                raise _Unwieldy(mark, _TOO_DEEP)
            if self._sizes[node] > _MAX_VALUES:
                raise _Unwieldy(mark, f"this holds over {_MAX_VALUES:,} values. Put data in files.")
        return node

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        lines: dict[str, int] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode) or key.tag == _MERGE:
                continue
            key.tag, line = self.DEFAULT_SCALAR_TAG, key.start_mark.line + 1
            if key.value in ("select", "times", "classes", "response"):
                _keep_last_zeros(value)
            if key.value in lines:
                self.repeated.append(
                    f"line {line}: '{key.value}' was already given on line {lines[key.value]}. "
                    "Remove or rename one of them."
                )
            lines.setdefault(key.value, line)
        return node


def _keep_last_zeros(node: yaml.Node) -> None:
    """Where a value names rows, 2019.10 stays text, since it may be another than 2019.1."""
    if not isinstance(node, yaml.ScalarNode):
        for part in node.value:
            _keep_last_zeros(part[1] if isinstance(node, yaml.MappingNode) else part)
    elif re.fullmatch(r"\d+\.\d*[1-9]0+", node.value):
        node.tag = _Loader.DEFAULT_SCALAR_TAG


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
        loader = _Loader(text)
        content = loader.get_single_data()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. 'krigeflow init DIR' writes a new config."
        ) from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (_Unwieldy, ValueError) as error:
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
    return content or {}, [f"{path.name}, {message}" for message in loader.repeated]
