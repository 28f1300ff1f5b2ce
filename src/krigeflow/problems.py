"""The two ways to tell a user that something is wrong: an error, or a flag on a result."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches


class InputError(ValueError):
    """The data or the settings cannot be used. The message names the cause and the remedy."""


@dataclass
class Problems:
    """Errors that are gathered, so that all can be told at once."""

    problems: list[str] = field(default_factory=list)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record an ``InputError`` from the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            self.problems += str(error).splitlines()

    def raise_problems(self) -> None:
        """Raise one error with a line for each problem, if there is any."""
        if self.problems:
            raise InputError("\n".join(dict.fromkeys(self.problems)))


@dataclass(frozen=True)
class Flag:
    """A reason to doubt a result: a stable ``code`` for programs, a ``message`` for people.

    ``response``, ``zone`` and ``time`` are its subject. Each is ``None`` unless the flag is about
    just one.
    """

    code: str
    message: str
    response: str | None = None
    zone: str | None = None
    time: str | None = None


class Note(Flag):
    """A finding that does not bear on the answer."""


def flag_codes(flags: Iterable[Flag]) -> str:
    """The ``flags`` column of a result table: each code once, empty when all is well."""
    return ";".join(dict.fromkeys(flag.code for flag in flags))


def suggest(name: str, known: Iterable[object]) -> str:
    """A sentence that offers the nearest of the ``known`` names, or else lists them."""
    names = [str(each) for each in known]
    if nearest := get_close_matches(name, names, n=1):
        return f"Did you mean '{nearest[0]}'?"
    return f"There are: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."
