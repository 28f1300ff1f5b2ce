"""A covariance parameter as a search sees it: a working scale, bounds and starting values."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Scale:
    """The scale on which a parameter is searched and differentiated, and the way back."""

    to_working: Callable[[float], float]
    from_working: Callable[[float], float]
    slope: Callable[[float], float]
    """The derivative of ``from_working``, at a value on the parameter's own scale."""

    def relative(self, origin: float, unit: float = 1.0) -> "Scale":
        """This scale, counted from an ``origin`` in steps of a ``unit``."""
        return Scale(
            lambda value: (self.to_working(value) - origin) / unit,
            lambda x: self.from_working(origin + unit * x),
            lambda value: unit * self.slope(value),
        )


PLAIN = Scale(float, float, lambda _: 1.0)
LOGARITHM = Scale(lambda x: float(np.log(x)), lambda x: float(np.exp(x)), float)
FISHER = Scale(lambda x: float(np.arctanh(x)), lambda x: float(np.tanh(x)), lambda x: 1 - x**2)
PROBIT = Scale(
    lambda x: math.sqrt(2) * float(special.erfinv(x)),
    lambda x: math.erf(x / math.sqrt(2)),
    lambda x: math.sqrt(2 / math.pi) * math.exp(-(special.erfinv(x) ** 2)),
)
RADIANS = Scale(
    lambda x: float(np.radians(x)), lambda x: float(np.degrees(x)), lambda _: 180 / np.pi
)


@dataclass(frozen=True)
class Parameter:
    """Bounds, starting values and the longest sensible step, all on the working ``scale``."""

    lower: float = -math.inf
    upper: float = math.inf
    starts: tuple[float, ...] = ()
    stride: float = 1.0
    scale: Scale = PLAIN

    def side(self, working: float, within: float = 1e-6) -> int:
        """−1 on the lower bound, 1 on the upper, and else 0."""
        return int(working > self.upper - within) - int(working < self.lower + within)
