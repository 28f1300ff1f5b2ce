"""Lean a time's predictions toward where its plots found more than was predicted.

A copula sees a huge catch as one high score, and calibration would spread its excess over the
whole region. A tilt moves the centre of gravity part of the way toward it.
"""

from dataclasses import dataclass

import numpy as np

from krigeflow.support.arrays import Array

# The plots' own spread has half the say with this many positive ones. It may lie along a line.
_CREDIBLE = 5.0
# No factor's logarithm goes beyond this, however far a cell lies from the plots.
_STEEPEST = 1.0


@dataclass(frozen=True)
class Tilt:
    """A prediction at x is multiplied by ``scale`` × exp(``slope`` · (x − ``centre``))."""

    centre: Array
    slope: Array
    scale: float = 1.0

    @classmethod
    def of(cls, points: Array, measured: Array, predicted: Array, share: float) -> "Tilt":
        """To first order, it closes this ``share`` of the gap between the two centres of gravity.

        The amounts come with their plots' weights, and the predictions keep their sum.
        """
        masses = predicted / predicted.sum()
        centre, positives = masses @ points, np.count_nonzero(measured)
        steps, say = points - centre, positives / (positives + _CREDIBLE)
        if positives == 0 or not np.ptp(points, axis=0).any():
            return cls(centre, np.zeros(len(centre)))
        any_way = np.eye(len(centre)) * points.var(axis=0).sum() / min(len(centre), 2)
        spread = say * (steps.T * masses) @ steps + (1 - say) * any_way
        slope = share * say * np.linalg.solve(spread, measured @ steps / measured.sum())
        return cls(centre, slope, 1 / float(masses @ cls(centre, slope).factors(points)))

    def factors(self, points: Array) -> Array:
        """What multiplies the predictions at these places."""
        exponents = np.clip((points - self.centre) @ self.slope, -_STEEPEST, _STEEPEST)
        return self.scale * np.exp(exponents)
