"""The keys that name a user's own Python function."""

from pathlib import Path
from typing import Any, ClassVar

from pydantic import model_validator

from krigeflow.config.sources import Source


class OwnFunction(Source):
    """A function of your own. `mine.py:forest` is short for `{file: mine.py, name: forest}`."""

    file: str
    """A Python file, relative to the config. It is run, so trust it as you would any program."""
    name: str
    """The function's name in it."""
    crs: ClassVar[None] = None  # type: ignore[misc]

    @model_validator(mode="before")
    @classmethod
    def _string_is_the_file(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        file, _, name = value.rpartition(":")
        if Path(file).suffix != ".py" or not name.isidentifier():
            raise ValueError(f"'{value}' must name a file and a function, as in 'mine.py:forest'")
        return {"file": file, "name": name}
