"""A field as a user describes it, the field that changes with time, and a station's effect."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from krigeflow.field.kernels import Exponential, Kernel, as_kernel, make_kernel
from krigeflow.field.links import OVER_TIME, STATION, SameStation
from krigeflow.field.terms import Term
from krigeflow.problems import InputError, suggest
from krigeflow.support.arrays import is_number


def require_variance(name: str, value: float) -> None:
    """Refuse what cannot be a held variance."""
    if not (is_number(value) and 0 <= value < np.inf) or (name == "variance" and value == 0):
        least = "above zero" if name == "variance" else "of zero or more"
        raise InputError(f"'{name}' is {value}, but must be a number {least}.")


@dataclass(frozen=True)
class Structure:
    """One of the fields that add up: a kernel and its variance, which ``None`` leaves open."""

    kernel: Kernel
    variance: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "kernel", as_kernel(self.kernel))
        if self.variance is not None:
            require_variance("variance", self.variance)

    def to_dict(self) -> dict[str, Any]:
        """The keys that a config has for it."""
        return self.kernel.to_dict() | {"variance": self.variance}


def as_structure(given: Any) -> Structure:
    """A structure, its kernel alone, or the keys of ``to_dict``."""
    if isinstance(given, Mapping):
        arguments = {"kernel": Exponential.name, **given}
        variance = arguments.pop("variance", None)
        return Structure(make_kernel(**arguments), variance)
    return given if isinstance(given, Structure) else Structure(given)


def changing_terms(
    lasting: Kernel,
    time: str | None,
    over_time: str,
    changing: Structure | None = None,
    correlation: float | None = None,
) -> list[Term]:
    """The changing field that these keys describe, if any. By default it has the lasting kernel."""
    if over_time not in (choices := [*OVER_TIME, "none"]):
        hint = suggest(str(over_time), choices)
        raise InputError(f"There is no 'over_time' of '{over_time}'. {hint}")
    if time is None and over_time not in ("independent", "none"):
        raise InputError(f"'over_time: {over_time}' needs 'time': name its column.")
    link = None if time is None or over_time == "none" else OVER_TIME[over_time]()
    if changing and link is None:
        raise InputError("'changing' needs 'time', and an 'over_time' other than none.")
    if correlation is not None:
        if link is None or "correlation" not in link.scales:
            raise InputError("'correlation' needs 'time', and 'over_time: ar1'.")
        link = link.holding("correlation", correlation)
    changing = changing or Structure(replace(lasting, range=None))
    return [] if link is None else [Term(changing.kernel, changing.variance, link, "changing")]


def station_terms(variance: float | None, *, estimable: bool) -> list[Term]:
    """A station's own lasting effect, if its variance is held above zero or is ``estimable``."""
    wanted = estimable if variance is None else variance > 0
    return [Term(None, variance, SameStation(), STATION)] if wanted else []
