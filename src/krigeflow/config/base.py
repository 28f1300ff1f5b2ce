"""The base of every section of the config."""

import copy
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, ConfigDict, create_model


class Section(BaseModel):
    """Refuses unknown keys. The docstring under a field is its entry in config/README.md."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False
    )


def borrowed(name: str, section: type[Section], keys: Iterable[str], about: str) -> Any:
    """A section with some keys of another."""
    fields = {key: copy.copy(section.model_fields[key]) for key in keys}
    typed: dict[str, Any] = {key: (field.annotation, field) for key, field in fields.items()}
    return create_model(
        name, __base__=Section, __doc__=about, __module__=section.__module__, **typed
    )
