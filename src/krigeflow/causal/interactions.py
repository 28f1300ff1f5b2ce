"""Interaction functions b(s, v): how a cause at v moves the mean of its effect at s.

A parameter given as ``None`` is to be estimated, and a number holds it fixed. Lags h = v − s
are in the unit of the coordinate columns, or of ``project`` where that is set.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pkgutil import resolve_name
from typing import Any, ClassVar

import numpy as np
from scipy.spatial.distance import cdist

from krigeflow.problems import InputError, suggest
from krigeflow.support.arrays import Array

SHIFTS = ("shift_x", "shift_y")


@dataclass(frozen=True, kw_only=True)
class Interaction:
    """An ``amplitude`` (the talk's A) times a shape."""

    name: ClassVar[str]
    amplitude: float | None = None

    def given(self, dimensions: int) -> dict[str, float | None]:
        """Each parameter's fixed value, or ``None``."""
        return {"amplitude": self.amplitude}

    def to_dict(self) -> dict[str, Any]:
        """The arguments that make :func:`make_interaction` return this interaction."""
        return {"interaction": self.name, **asdict(self)}


@dataclass(frozen=True, kw_only=True)
class Pointwise(Interaction):
    """b(h) = A δ(h): the cause acts where it is, and no integral is needed."""

    name = "pointwise"


@dataclass(frozen=True, kw_only=True)
class Diffuse(Interaction, ABC):
    """An interaction that is integrated over the mesh."""

    @abstractmethod
    def shape(self, s: Array, v: Array, values: Mapping[str, float]) -> Array:
        """b(s, v) / A, with a row for each s and a column for each v."""


@dataclass(frozen=True, kw_only=True)
class Bisquare(Diffuse):
    """b(h) = A {1 − (‖h‖ / r)²}² within the ``radius`` r, and zero beyond."""

    name = "bisquare"
    radius: float | None = None

    def __post_init__(self) -> None:
        if self.radius is not None and not self.radius > 0:
            raise InputError(f"The bisquare's 'radius' must be positive, not {self.radius}.")

    def given(self, dimensions: int) -> dict[str, float | None]:
        return {"amplitude": self.amplitude, "radius": self.radius}

    def shape(self, s: Array, v: Array, values: Mapping[str, float]) -> Array:
        shift = np.array([values.get(name, 0.0) for name in SHIFTS[: s.shape[1]]])
        b = cdist(s - s[0] + shift, v - s[0], "sqeuclidean")
        b *= -1 / values["radius"] ** 2
        b += 1
        return np.square(np.maximum(b, 0, out=b), out=b)

    @staticmethod
    def volume(radius: float, dimensions: int) -> float:
        """The integral of the shape."""
        return 16 / 15 * radius if dimensions == 1 else np.pi / 3 * radius**2


@dataclass(frozen=True, kw_only=True)
class ShiftedBisquare(Bisquare):
    """The bisquare of h − Δ: the effect at s answers to the cause around s + ``shift``."""

    name = "shifted_bisquare"
    shift: Sequence[float] | None = None

    def given(self, dimensions: int) -> dict[str, float | None]:
        shift = [None] * dimensions if self.shift is None else np.ravel(self.shift).tolist()
        if len(shift) != dimensions:
            raise InputError(
                f"'shift' needs a number for each of the {dimensions} coordinates, "
                f"and has {len(shift)}."
            )
        return super().given(dimensions) | dict(zip(SHIFTS, shift, strict=False))


@dataclass(frozen=True, kw_only=True)
class Custom(Diffuse):
    """b(s, v) = A × ``function(s, v, **parameters)``, which need not depend on the lag alone.

    The function gets arrays of shapes (m, 1, d) and (1, n, d), and returns one of shape (m, n).
    Each of ``parameters`` is a fixed number, or the pair of bounds within which to estimate it.
    """

    name = "custom"
    function: Callable[..., Array]
    parameters: Mapping[str, float | Sequence[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if "amplitude" in self.parameters:
            raise InputError("'amplitude' already multiplies the function. Use another name.")
        for name, bounds in self.parameters.items():
            if isinstance(bounds, Sequence) and not (len(bounds) == 2 and bounds[0] < bounds[1]):
                raise InputError(f"Give '{name}' a number or (lower, upper), not {bounds}.")

    def given(self, dimensions: int) -> dict[str, float | None]:
        own = {k: None if isinstance(v, Sequence) else v for k, v in self.parameters.items()}
        return {"amplitude": self.amplitude, **own}

    def shape(self, s: Array, v: Array, values: Mapping[str, float]) -> Array:
        own = {name: values[name] for name in self.parameters}
        b = np.array(self.function(s[:, None], v[None], **own), dtype=float)
        if b.shape != (len(s), len(v)) or not np.isfinite(b).all():
            raise InputError(
                f"The interaction function must return finite numbers of shape {len(s), len(v)}, "
                f"one for each s and v. With {own} it did not: the shape was {b.shape}."
            )
        return b

    def to_dict(self) -> dict[str, Any]:
        path = f"{self.function.__module__}:{getattr(self.function, '__qualname__', '<')}"
        if "<" in path:
            raise InputError(
                "A saved fit refers to its interaction function by name. Define the function "
                "with 'def' at the top level of a module."
            )
        return super().to_dict() | {"function": path}


_INTERACTIONS = {kind.name: kind for kind in (Pointwise, Bisquare, ShiftedBisquare, Custom)}


def make_interaction(interaction: str, **parameters: Any) -> Interaction:
    """The interaction of this name."""
    if interaction not in _INTERACTIONS:
        hint = suggest(interaction, _INTERACTIONS)
        raise InputError(f"There is no interaction '{interaction}'. {hint}")
    if path := parameters.get("function"):
        try:
            parameters["function"] = resolve_name(path)
        except (ImportError, AttributeError):
            raise InputError(f"The interaction function {path} cannot be imported.") from None
    return _INTERACTIONS[interaction](**parameters)
