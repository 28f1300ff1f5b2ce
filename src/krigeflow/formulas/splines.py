"""mgcv's splines of one covariate, as a straight line plus columns with independent coefficients.

Each is a cubic spline, natural or periodic, and so is known from its values at the knots. Its
penalty ∫f″² becomes a plain sum of squares of the coefficients.
"""

import numpy as np
from scipy import linalg

from krigeflow.support.arrays import Array

_USUAL_SIZE = 10
# The thin plate basis comes from at most so many of the distinct values, evenly spread in rank.
_MOST_VALUES = 300
# Values that agree to so many decimals of their range are one.
_DECIMALS = 6


class Spline:
    """The penalised columns of a spline with ``k`` coefficients, for the sites' values ``x``.

    Over the sites they are orthogonal to what the penalty spares: a constant and, unless the
    spline is ``cyclic``, the ``line``. Standard normal coefficients give a curve whose mean square
    is 1. Nothing rests on an arbitrary rotation, so a saved fit finds the same columns anywhere.
    """

    def __init__(self, x: Array, basis: str, k: int | None, knots: tuple[float, ...]) -> None:
        from scipy.interpolate import CubicSpline

        self.cyclic = basis == "cc"
        if self.cyclic and knots and not knots[0] <= x.min() <= x.max() <= knots[-1]:
            raise ValueError(f"its knots must enclose the values, {x.min():g} to {x.max():g}")
        self._low, self._width = x.min(), np.ptp(x) or 1.0
        self._centre, self._sd = x.mean(), x.std()
        given = self._unit(np.array(knots))
        values = np.sort(np.append(self._unit(x), given))
        distinct = values[np.unique(values.round(_DECIMALS), return_index=True)[1]]
        size = k or max(min(_USUAL_SIZE, len(distinct)), 3 + self.cyclic)
        if len(distinct) < size or not self._sd:
            remedy = "Lower k" if k else "Use a slope or a factor"
            raise ValueError(
                f"the sites have {len(np.unique(x))} distinct values, and the smooth "
                f"needs {size}. {remedy}"
            )
        if basis == "tp":
            places, values = _thin_plate(distinct, size)
        else:
            distinct[[0, -1]] = values.min(), values.max()
            places = given if len(given) > 2 else np.quantile(distinct, np.linspace(0, 1, size))
            values = np.eye(size)[:, 1:-1]
        spline = CubicSpline(places, values, bc_type="periodic" if self.cyclic else "natural")
        root = linalg.cholesky(_roughness(np.diff(places), spline(places, 2)))
        self._spline, self._ends = spline, (places[0], places[-1])
        whitening = linalg.solve_triangular(root, np.eye(len(root)))
        curves, spared = self._curves(x) @ whitening, self._spared(x)
        slopes = np.linalg.lstsq(spared, curves)[0]
        scale = linalg.norm(curves - spared @ slopes) / np.sqrt(len(x))
        self._weights = np.vstack([whitening, -slopes]) / scale

    def line(self, x: Array) -> Array:
        """The standardised covariate as a column, or no column for a cycle."""
        return np.empty((len(x), 0)) if self.cyclic else ((x - self._centre) / self._sd)[:, None]

    def at(self, x: Array) -> Array:
        """The penalised columns. Beyond the knots they go on straight, or round the cycle."""
        return np.hstack([self._curves(x), self._spared(x)]) @ self._weights

    def _unit(self, x: Array) -> Array:
        return (x - self._low) / self._width

    def _spared(self, x: Array) -> Array:
        return np.column_stack([np.ones(len(x)), self.line(x)])

    def _curves(self, x: Array) -> Array:
        unit = self._unit(x)
        if self.cyclic:
            return self._spline(unit)
        nearest = np.clip(unit, *self._ends)
        return self._spline(nearest) + (unit - nearest)[:, None] * self._spline(nearest, 1)


def _thin_plate(distinct: Array, size: int) -> tuple[Array, Array]:
    """Knots, and the values there of Wood's (2003) leading eigenfunctions of |x − x′|³."""
    ranks = np.linspace(0, len(distinct) - 1, min(len(distinct), _MOST_VALUES))
    places = distinct[ranks.round().astype(int)]
    strengths, vectors = np.linalg.eigh(np.abs(places[:, None] - places) ** 3)
    leading = np.argsort(-np.abs(strengths))[:size]
    vectors = vectors[:, leading] * np.copysign(1.0, vectors[0, leading])
    # A natural spline's weights are orthogonal to a line. The first two make up for the others.
    on_line = np.vander(places, 2).T @ vectors
    weights = np.vstack([-np.linalg.solve(on_line[:, :2], on_line[:, 2:]), np.eye(size - 2)])
    return places, vectors * strengths[leading] @ weights


def _roughness(gaps: Array, bends: Array) -> Array:
    """∫f″f″′, for second derivatives that are straight between their ``bends`` at the knots."""
    left, right = bends[:-1], bends[1:]
    return np.sum([(part.T * gaps) @ part for part in (left, right, left + right)], axis=0) / 6
