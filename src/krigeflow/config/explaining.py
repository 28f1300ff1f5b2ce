"""Turn Pydantic's errors into sentences that name the key and the remedy."""

from collections.abc import Iterator
from dataclasses import dataclass
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from krigeflow.problems import suggest

Location = tuple[str | int, ...]


@dataclass(frozen=True)
class Mistake:
    """A message about the key at ``location``. For an unknown key, ``known`` lists the others,
    and ``required`` those that cannot be left out."""

    location: Location
    message: str
    known: tuple[str, ...] = ()
    required: tuple[str, ...] = ()

    @property
    def unknown(self) -> bool:
        """Whether the mistake is a key that does not exist."""
        return bool(self.known)


def explain(error: ValidationError, model: type[BaseModel]) -> list[Mistake]:
    """One mistake for each key that ``model`` refused."""
    groups: dict[Location, list[Any]] = {}
    parents: dict[Location, list[Any]] = {}
    for detail in error.errors():
        location, parent = _follow(model, detail["loc"], detail["type"] == "extra_forbidden")
        groups.setdefault(location, []).append(detail)
        parents[location] = parent
    # A union fails once for each member. The member that got furthest is the one that was meant.
    passed = {location[:depth] for location in groups for depth in range(len(location))}
    return [
        _mistake(location, details, parents[location])
        for location, details in groups.items()
        if location not in passed or details[0]["type"] == "value_error"
    ]


def dotted(location: Location) -> str:
    """A location as a user would name it, such as ``totals.fulmar.draws``."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    return "".join(parts).removeprefix(".")


def members(annotation: Any) -> Iterator[Any]:
    """The types that an annotation allows, without its unions and metadata."""
    if get_origin(annotation) is Annotated:
        yield from members(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from members(member)
    else:
        yield annotation


def keys_of(member: Any) -> dict[str, Any]:
    """The fields of a section by the names that a config uses; none for another type."""
    if get_origin(member) is None and isinstance(member, type) and issubclass(member, BaseModel):
        return {field.alias or name: field for name, field in member.model_fields.items()}
    return {}


def _follow(model: type[BaseModel], path: Location, unknown: bool) -> tuple[Location, list[Any]]:
    """The path without Pydantic's labels for union members, and the types that hold its end."""
    location: list[str | int] = []
    current: list[Any] = [model]
    parent = current
    for index, part in enumerate(path):
        if unknown and index == len(path) - 1:
            return (*location, part), current
        inner = [member for each in current for member in _children(each, part)]
        labelled = len(current) > 1 and index > 0 and _is_label(part, current)
        if inner and part != "[key]" and not labelled:
            location.append(part)
            parent, current = current, inner
        elif chosen := [each for each in current if _name(each) in str(part)]:
            current = [max(chosen, key=lambda each: len(_name(each)))]
    return tuple(location), parent


def _name(member: Any) -> str:
    return str(getattr(get_origin(member) or member, "__name__", member))


def _is_label(part: str | int, union: list[Any]) -> bool:
    choices = [each for each in union if each is not type(None)]
    return (
        len(choices) > 1 and isinstance(part, str) and not any(part in keys_of(c) for c in choices)
    )


def _children(member: Any, part: str | int) -> Iterator[Any]:
    if part in keys_of(member):
        yield from members(keys_of(member)[str(part)].annotation)
    elif get_origin(member) is dict:
        yield from members(get_args(member)[1])
    elif get_origin(member) in (list, tuple) and isinstance(part, int):
        yield from members(get_args(member)[0])


def _mistake(location: Location, details: list[Any], parent: list[Any]) -> Mistake:
    where, first = dotted(location), details[0]
    if first["type"] == "extra_forbidden":
        known = {key: field for member in parent for key, field in keys_of(member).items()}
        required = tuple(key for key, field in known.items() if field.is_required())
        prefix = f"{dotted(location[:-1])}: " if len(location) > 1 else ""
        homes = [
            f"'{key}'"
            for key, field in known.items()
            if any(location[-1] in keys_of(member) for member in members(field.annotation))
        ]
        hint = suggest(str(location[-1]), known)
        if homes:
            hint = f"It belongs under {' or '.join(homes)}."
        return Mistake(
            location, f"{prefix}unknown key '{location[-1]}'. {hint}", tuple(known), required
        )
    if first["type"] == "missing" and isinstance(location[-1], int):
        return Mistake(location, f"{where} is missing: the list is too short.")
    if first["type"] == "missing":
        return Mistake(location, f"{dotted(location[:-1])}: the key '{location[-1]}' is missing.")
    if own := [detail for detail in details if detail["type"] == "value_error"]:
        return Mistake(location, f"{where}: {str(own[0]['ctx']['error']).rstrip('.')}.")
    wanted = ", or ".join(dict.fromkeys(_wanted(detail) for detail in details))
    given = "empty" if first["input"] is None else f"{first['input']!r:.60}"
    return Mistake(location, f"{where} is {given}, but it should {wanted}.")


def _wanted(detail: Any) -> str:
    if detail["type"] in ("model_type", "dict_type", "model_attributes_type"):
        return "hold keys, as in {key: value}"
    text = detail["msg"].split(", unable to")[0].split(", got a")[0].split(" after validation")[0]
    return str(text.partition(" should ")[2] or f"be otherwise ({text})")
