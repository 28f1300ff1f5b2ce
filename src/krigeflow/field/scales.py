"""A covariance parameter as a search sees it: a working scale, bounds and starting values."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Scale:
    """The scale on which a parameter is searched and differentiated, and the way back."""

    to_working: Callable[[float], float]
    from_working: Callable[[float], float]
    slope: Callable[[float], float]
    """The derivative of ``from_working``, at a value on the parameter's own scale."""


PLAIN = Scale(float, float, lambda _: 1.0)
LOGARITHM = Scale(lambda x: float(np.log(x)), lambda x: float(np.exp(x)), float)
RADIANS = Scale(
    lambda x: float(np.radians(x)), lambda x: float(np.degrees(x)), lambda _: 180 / np.pi
)


@dataclass(frozen=True)
class Parameter:
    """Bounds, starting values and the longest sensible step, all on the working ``scale``."""

    lower: float
    upper: float
    starts: tuple[float, ...]
    stride: float
    scale: Scale
