"""A standard normal that is cut off at either end or both, stable in the tails and when narrow."""

from functools import cached_property

import numpy as np
from scipy import special

from krigeflow.support.arrays import Array

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# Beyond this, an end cuts off less than 1e-197.
_FAR = 30.0


def _hazard(x: Array) -> Array:
    """φ(x) / Φ(x)."""
    return np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2))


class Truncation:
    """Z given lower < Z ≤ upper, with its ``mean`` and the share of its variance that is ``lost``.

    Each interval is mirrored into the lower tail, where Φ keeps its digits. Its *near* end is
    then the upper one, and its *far* end the lower.
    """

    def __init__(self, lower: Array, upper: Array) -> None:
        self._mirrored = lower > -upper
        near = self._near = np.minimum(np.minimum(upper, -lower), _FAR)
        far = np.minimum(lower, -upper)
        self._at_near, self._at_far = _hazard(near), np.zeros(near.shape)
        self._mean, self._log_share = -self._at_near, np.zeros(near.shape)
        self.lost = self._at_near * (self._at_near + near)
        self._both = far > -np.inf
        self._far = far[self._both]
        if self._far.size:
            self._cut_far_end(self._far, near[self._both])

    def _cut_far_end(self, a: Array, b: Array) -> None:
        width, centre = b - a, (a + b) / 2
        with np.errstate(all="ignore"):
            log_ratio = special.log_ndtr(a) - special.log_ndtr(b)
            share = -np.expm1(log_ratio)
            at_a, at_b = _hazard(a) * np.exp(log_ratio) / share, _hazard(b) / share
            mean = at_a - at_b
            lost = at_b * (b - mean) + at_a * (mean - a)
            # Those differences lose a narrow interval's digits, where quadrature is exact.
            narrow = width * (1 - centre) < 1
            half, middle = width[narrow] / 2, centre[narrow]
            steps = half[:, None] * _NODES
            heights = _WEIGHTS * np.exp(-steps * (middle[:, None] + steps / 2))
            total = heights.sum(axis=1)
            shift = (heights * steps).sum(axis=1) / total
            mean[narrow] = middle + shift
            lost[narrow] = 1 + shift**2 - (heights * steps**2).sum(axis=1) / total
            at_a[narrow] = np.exp(half * (middle - half / 2)) / (half * total)
            at_b[narrow] = np.exp(-half * (middle + half / 2)) / (half * total)
            share[narrow] = _hazard(b[narrow]) / at_b[narrow]
            self._log_share[self._both] = np.log(share)
        self._at_far[self._both], self._at_near[self._both] = at_a, at_b
        self._mean[self._both], self.lost[self._both] = mean, lost

    @cached_property
    def mean(self) -> Array:
        """E[Z]."""
        return np.where(self._mirrored, -self._mean, self._mean)

    @property
    def log_mass(self) -> Array:
        """log P(lower < Z ≤ upper)."""
        return special.log_ndtr(self._near) + self._log_share

    def _unmirrored(self, far: Array, near: Array) -> tuple[Array, Array]:
        return np.where(self._mirrored, near, far), np.where(self._mirrored, far, near)

    @property
    def densities(self) -> tuple[Array, Array]:
        """The density of Z at its lower and at its upper end."""
        return self._unmirrored(self._at_far, self._at_near)

    @property
    def shares(self) -> tuple[Array, Array]:
        """How the mean's movement with the whole interval divides between the two ends."""
        both, of_far = self._both, np.zeros(self._near.shape)
        far = self._at_far[both] * (self._mean[both] - self._far)
        of_far[both] = far / (far + (self._at_near * (self._near - self._mean))[both])
        return self._unmirrored(of_far, 1 - of_far)
