"""The chain rule from a covariance's own parameters to those of a model that builds it."""

from collections.abc import Callable

import numpy as np

from krigeflow.field.solvers import Factor
from krigeflow.field.terms import NUGGET, Covariance
from krigeflow.support.arrays import Array

_STEP, _ROUNDING = 1e-7, 1e-14


class Chain:
    """The parameters of ``covariance_of(x)`` that move with x: their ``names``, and how.

    Building a covariance costs next to nothing, so the ``jacobian`` (names × x) is by differences.
    With ``indices``, it has a column for those entries of x alone.
    """

    def __init__(
        self, covariance_of: Callable[[Array], Covariance], x: Array, indices: Array | None = None
    ) -> None:
        here, steps = covariance_of(x), _STEP * np.eye(len(x))
        steps, before = steps if indices is None else steps[indices], _values(here)
        rows: dict[str, Array] = {}
        for k, step in enumerate(steps):
            for name, value in _values(covariance_of(x + step)).items():
                if abs(value - before[name]) > _ROUNDING * abs(value):
                    working = here.scale(name).to_working
                    slope = (working(value) - working(before[name])) / _STEP
                    rows.setdefault(name, np.zeros(len(steps)))[k] = slope
        self.names = [name for name in before if name in rows]
        self.jacobian = np.reshape([rows[name] for name in self.names], (len(rows), len(steps)))

    def gradient(self, factor: Factor, values: Array) -> Array:
        """That of the normal log density of ``values``."""
        slopes = factor.gradient(values, self.names) if self.names else np.empty(0)
        return slopes @ self.jacobian

    def information(self, factor: Factor) -> Array:
        """The expected information."""
        own = factor.information(self.names) if self.names else np.empty((0, 0))
        return self.jacobian.T @ own @ self.jacobian


def _values(covariance: Covariance) -> dict[str, float]:
    known = {name: value for name, value in covariance.parameters.items() if value is not None}
    return known | {NUGGET: covariance.nugget}
