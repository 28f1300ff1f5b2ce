"""Any kernel as a table that compiled code can read, so that a new kernel needs no new loop.

A function of distance is stored as cubic pieces in the squared distance u. The pieces follow the
bits of a float, 128 to each power of two, so finding one takes a shift, and no logarithm or
square root. The error is about 1e-12.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from krigeflow.arrays import Array
from krigeflow.kernels import Kernel
from krigeflow.solvers.base import Covariance

SHIFT = 52 - 7
FIRST, LAST = (int(np.float64(u).view(np.int64)) >> SHIFT for u in (2.0**-70, 2.0**30))
PLAIN = np.array([1.0, 0.0, 0.0, 0.0])
"""The terms, in the sense of :func:`change_tables`, that leave a table as it is."""


def _tabulate(function: Callable[[Array], Array]) -> Array:
    """Rows of coefficients in the position 0 to 1 within a piece. Row 0 serves distance zero."""
    edges = (np.arange(FIRST, LAST + 2, dtype=np.int64) << SHIFT).view(np.float64)
    nodes = np.array([0.0, 0.25, 0.75, 1.0])
    values = function(np.sqrt(edges[:-1, None] + np.diff(edges)[:, None] * nodes))
    values[0] = function(np.zeros(1))
    # Subnormal numbers are many times slower to multiply.
    values[np.abs(values) < 1e-40] = 0.0
    table = (values - values[:, :1]) @ np.linalg.inv(np.vander(nodes, increasing=True)).T
    table[:, 0] = values[:, 0]
    return table


@lru_cache(maxsize=16)
def _table(unit: Kernel, name: str) -> Array:
    if name == "variance":
        return _tabulate(unit.shape)
    if name in ("range", "angle", "ratio"):
        return _tabulate(unit.slope)
    return _tabulate(partial(unit.shape_derivative, name=name))


def _unit(kernel: Kernel) -> Kernel:
    return replace(kernel, range=1.0, angle=0.0, ratio=1.0)


def correlation_table(kernel: Kernel) -> Array:
    """The table of ρ."""
    return _table(_unit(kernel), "variance")


def change_tables(covariance: Covariance, names: Sequence[str]) -> tuple[Array, Array]:
    """For each name, a table T and four terms c that give the derivative of a covariance.

    With p and q the scaled steps along and across the main axis, the derivative is
    T(u) (c₀ + (c₁ q² + c₂ p q) / u), plus c₃ on the diagonal.
    """
    kernel, variance = covariance.kernel, covariance.variance
    ratio = kernel.value("ratio")
    special = {
        "variance": (1.0, 0.0, 0.0, 0.0),
        "nugget": (0.0, 0.0, 0.0, 1.0),
        "ratio": (0.0, variance, 0.0, 0.0),
        "angle": (0.0, 0.0, variance * (1 / ratio - ratio), 0.0),
    }
    tables = [_table(_unit(kernel), "variance" if name == "nugget" else name) for name in names]
    terms = [special.get(name, (variance, 0.0, 0.0, 0.0)) for name in names]
    return np.array(tables).reshape(-1, LAST - FIRST + 1, 4), np.array(terms).reshape(-1, 4)


def scaled_points(kernel: Kernel, points: Array) -> Array:
    """Points as the tables take them: along and across the main axis, in ranges, in 3 columns."""
    scaled = np.zeros((len(points), 3))
    scaled[:, : points.shape[1]] = kernel.scale(points)
    if kernel.isotropic and points.shape[1] > 1 and kernel.angle is not None:
        # Such a kernel does not turn the points, but its derivative in the ratio has a direction.
        sin, cos = np.sin(np.radians(kernel.angle)), np.cos(np.radians(kernel.angle))
        scaled[:, :2] = scaled[:, :2] @ [[sin, cos], [cos, -sin]]
    return scaled
