"""Write the table of keys in config/README.md, and config/schema.json, from the Pydantic models."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import core_schema, to_jsonable_python

from krigeflow.config.explaining import keys_of, members
from krigeflow.config.schema import Config

MARK = "<!-- `make reference` writes the rest of this page from src/krigeflow/config/. -->"

_WORDS = {bool: "`true`, `false`", int: "whole number", float: "number", str: "text"}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def readme(current: str) -> str:
    """The page with its hand-written head kept, and a table for each section of the config."""
    # The kinds of study come first, and then the parts that they are made of.
    kinds = [each for field in keys_of(Config).values() for each in _models(field.annotation)]
    ordered: dict[type[BaseModel], None] = dict.fromkeys([Config, *kinds, *_sections(Config)])
    return "\n\n".join([current.partition(MARK)[0] + MARK, *map(_section, ordered)]) + "\n"


def json_schema() -> str:
    """A JSON Schema with which an editor can complete and check a config."""
    return json.dumps(Config.model_json_schema(schema_generator=_WithShorthands), indent=1) + "\n"


class _WithShorthands(GenerateJsonSchema):
    """Allows the short forms that validators expand, such as a path for ``{file: path}``."""

    def function_before_schema(self, schema: core_schema.BeforeValidatorFunctionSchema) -> Any:
        long = super().function_before_schema(schema)
        if schema["schema"]["type"] in ("model-fields", "function-before"):
            return long
        return {"anyOf": [long, {"type": ["string", "number", "boolean", "null"]}]}

    def model_schema(self, schema: core_schema.ModelSchema) -> Any:
        long = super().model_schema(schema)
        validators = schema["cls"].__pydantic_decorators__.model_validators.values()
        if any(validator.info.mode == "before" for validator in validators):
            return {**long, "type": ["object", "string", "array"]}
        return long


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    for member in members(annotation):
        if keys_of(member):
            yield member
        elif get_origin(member) in (dict, list, tuple):
            for argument in get_args(member):
                yield from _models(argument)


def _bases(model: type[BaseModel]) -> list[type[BaseModel]]:
    """The bases with so many keys that they get a table of their own. An embedded one has none."""
    bases = model.__bases__
    own = (b for base in bases for b in (_bases(base) if base.__name__[0] == "_" else [base]))
    return [base for base in own if len(keys_of(base)) > 4]


def _sections(model: type[BaseModel]) -> Iterator[type[BaseModel]]:
    yield model
    inner = [each for field in keys_of(model).values() for each in _models(field.annotation)]
    for each in [*_bases(model), *inner]:
        yield from _sections(each)


def _link(model: type[BaseModel]) -> str:
    return f"[{model.__name__}](#{model.__name__.lower()})"


def _section(model: type[BaseModel]) -> str:
    lines = [f"## {model.__name__}", "", _prose(model.__doc__)]
    lines += [f"It also takes the keys of {_link(base)}." for base in _bases(model)]
    lines += ["", "| Key | Takes | Default | Meaning |", "|---|---|---|---|"]
    linked = {name for base in _bases(model) for name in base.model_fields}
    for name, field in model.model_fields.items():
        if name in model.__annotations__ or name not in linked:
            takes = _takes(field.annotation) + _bounds(field)
            cells = (f"`{field.alias or name}`", takes, _default(field), _prose(field.description))
            lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return "\n".join(lines)


def _prose(docstring: str | None) -> str:
    return " ".join((docstring or "").split()).replace("``", "`")


def _takes(annotation: Any) -> str:
    words = []
    for member in members(annotation):
        origin, arguments = get_origin(member), get_args(member)
        if origin is Literal:
            words += [f"`{value}`" for value in arguments]
        elif origin is dict:
            words.append(f"{{name: {_takes(arguments[1])}}}")
        elif origin in (list, tuple):
            words.append(f"list of ({_takes(arguments[0])})")
        elif keys_of(member):
            words.append(_link(member))
        elif member is not type(None):
            words.append(_WORDS.get(member, "any value"))
    if {"number", "text", _WORDS[bool]} <= set(words):
        return "any value"
    return ", ".join(words)


def _bounds(field: FieldInfo) -> str:
    limits = [
        f"{sign} {getattr(each, name):,}"
        for each in field.metadata
        for name, sign in _BOUNDS.items()
        if getattr(each, name, None) is not None
    ]
    return f" {' and '.join(limits)}" if limits else ""


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "**required**"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_unset=True)
    if value is None or value in ("", [], {}, ()):
        return ""
    text = json.dumps(to_jsonable_python(value), ensure_ascii=False).replace('"', "")
    return f"`{text}`"


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    page = folder / "README.md"
    page.write_text(readme(page.read_text(encoding="utf-8")), encoding="utf-8")
    (folder / "schema.json").write_text(json_schema(), encoding="utf-8")
