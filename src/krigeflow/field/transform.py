"""The Box-Cox transform of the response, and the way back without bias.

The model holds for z = (y^λ − 1) / λ, or log y at λ = 0. With g the inverse, the way back is
always a mean of g over a normal distribution, and never g of a mean.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from krigeflow.problems import InputError
from krigeflow.support import columns
from krigeflow.support.arrays import Array, is_number

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_RULE = list(zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True))


@dataclass(frozen=True)
class BoxCox:
    """The transform of ``power`` λ."""

    power: float

    @property
    def name(self) -> str:
        """What to call it."""
        return f"Box-Cox {self.power:g}" if self.power else "log"

    def forward(self, table: pd.DataFrame, name: str) -> Array:
        """The transformed column."""
        y = columns.numbers(table, name)
        reason = (
            f"the {self.name} transform needs values above zero. For amounts with zeros, use a "
            "study under 'totals'."
        )
        columns.reject(table, name, y <= 0, reason)
        return np.expm1(self.power * np.log(y)) / self.power if self.power else np.log(y)

    def log_jacobian(self, y: Array) -> float:
        """What turns the log-likelihood of z into that of y."""
        return float((self.power - 1) * np.log(y).sum())

    def inverse(self, z: Array) -> Array:
        """g(z), which is zero below the transform's least value."""
        if not self.power:
            return np.exp(z)
        return np.maximum(1 + self.power * z, 0.0) ** (1 / self.power)

    def mean(self, centre: Array, variance: Array | float) -> Array:
        """E g(Z) for a normal Z."""
        if not self.power:
            return np.exp(centre + variance / 2)
        sd = np.sqrt(variance)
        parts = (weight * self.inverse(centre + node * sd) for node, weight in _RULE)
        return sum(parts, start=next(parts))

    def sd(self, centre: Array, variance: Array, noise: Array | float) -> Array:
        """The standard deviation of ``mean(Z, noise)`` for a normal Z."""
        if not self.power:
            return self.mean(centre, variance + noise) * np.sqrt(np.expm1(variance))
        middle, first, second = self.mean(centre, noise), np.zeros(len(centre)), 0.0
        for node, weight in _RULE:
            step = self.mean(centre + node * np.sqrt(variance), noise) - middle
            first, second = first + weight * step, second + weight * step**2
        return np.sqrt(np.maximum(second - first**2, 0.0))

    def unbiased(self, prediction: Array, shortfall: Array) -> Array:
        """A predictor of g(Z), from one of Z whose variance is less than Z's by ``shortfall``.

        Adding that variance back gives it the mean of g(Z). An uncertain trend can make the
        shortfall negative; dividing is then exact for the logarithm, and else to first order.
        """
        widened, plain = self.mean(prediction, np.abs(shortfall)), self.inverse(prediction)
        return np.where(shortfall >= 0, widened, plain * (plain / np.maximum(widened, 1e-300)))


def make_transform(transform: str | Mapping[str, float] | None) -> BoxCox | None:
    """The transform that ``"log"`` or ``{"box_cox": power}`` names."""
    if transform is None:
        return None
    if isinstance(transform, str) and transform == "log":
        return BoxCox(0.0)
    if not (isinstance(transform, Mapping) and set(transform) == {"box_cox"}):
        raise InputError(f"'transform' is {transform!r}, but must be 'log' or {{'box_cox': 0.5}}.")
    if not (is_number(power := transform["box_cox"]) and 0 <= power <= 1):
        raise InputError(
            f"'box_cox' is {power!r}, but must lie from 0 to 1. Under a negative power the "
            "response has no mean: use 'log'."
        )
    return BoxCox(float(power))
