"""Declare a setting once, for the library and for the config, which embeds it."""

from dataclasses import field, fields
from typing import Any, Literal, get_args, get_origin

from krigeflow.problems import InputError


def key(default: Any, description: str, **rules: Any) -> Any:
    """A dataclass field that is also a key of the config. ``rules`` go to the config's field."""
    return field(default=default, metadata={"description": " ".join(description.split()), **rules})


def require_choices(settings: Any) -> None:
    """Raise unless each field whose type lists its choices has one of them."""
    for each in fields(settings):
        kinds = [each.type, *get_args(each.type)]
        choices = [c for kind in kinds if get_origin(kind) is Literal for c in get_args(kind)]
        value = getattr(settings, each.name)
        if choices and value not in (*choices, each.default):
            raise InputError(f"'{each.name}' is '{value}', but must be {' or '.join(choices)}.")
