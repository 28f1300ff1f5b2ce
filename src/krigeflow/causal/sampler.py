"""Metropolis-Hastings for a dozen parameters whose density is dear to evaluate.

Most steps propose independently from a mixture of Student distributions, which can cross the
whole posterior at once. The rest are random-walk steps, which get out of the corners that the
mixture underrates. Both are tuned during the warm-up only, so the kept chain is Markov.
"""

from collections.abc import Callable, Iterator
from typing import Self

import numpy as np
from scipy import special

from krigeflow.arrays import Array

_FREEDOM = 7.0
_WALK_SHARE = 0.25
_WALK_ACCEPTANCE = 0.25
_WINDOW_ENDS = (0.1, 0.2, 0.35, 0.5, 0.7, 1.0)
_MAX_COMPONENTS = 6


class Mixture:
    """A mixture of multivariate Student distributions."""

    def __init__(self, weights: Array, centres: Array, scatters: Array) -> None:
        self.weights, self.centres, self.scatters = weights / weights.sum(), centres, scatters
        self.roots = np.linalg.cholesky(scatters)
        self._whiteners = np.linalg.inv(self.roots)
        self._constants = np.log(self.weights) - np.linalg.slogdet(self.roots)[1]
        offsets = centres - self.weights @ centres
        self.spread = np.tensordot(self.weights, scatters, 1) + offsets.T * self.weights @ offsets

    def _parts(self, points: Array) -> Array:
        whitened = (points - self.centres[:, None]) @ self._whiteners.transpose(0, 2, 1)
        power = (_FREEDOM + points.shape[1]) / 2
        return self._constants[:, None] - power * np.log1p((whitened**2).sum(axis=2) / _FREEDOM)

    def log_density(self, point: Array) -> float:
        """The log density, up to a constant."""
        return float(np.logaddexp.reduce(self._parts(point[None])[:, 0]))

    def draw(self, rng: np.random.Generator) -> Array:
        """One point."""
        k = rng.choice(len(self.weights), p=self.weights)
        normal = self.roots[k] @ rng.standard_normal(self.centres.shape[1])
        return self.centres[k] + normal * np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM))

    def refitted(self, points: Array, rng: np.random.Generator) -> Self:
        """A mixture fitted by EM to a stretch of a chain, with one wide component for safety."""
        distinct, size = np.unique(points, axis=0), points.shape[1]
        effective = len(distinct) / 3
        # Few distinct points say little about a covariance, so each is shrunk to a wider guess.
        trust = effective / (effective + size)
        overall = trust * np.atleast_2d(np.cov(points.T)) + (1 - trust) * self.spread
        count = int(np.clip(effective // (4 * size), 1, _MAX_COMPONENTS))
        centres = distinct[rng.choice(len(distinct), count, replace=False)]
        mixture = type(self)(np.ones(count), centres, np.tile(overall, (count, 1, 1)))
        for _ in range(30):
            shares = special.softmax(mixture._parts(points), axis=0) + 1e-12
            totals = shares.sum(axis=1)
            centres = shares @ points / totals[:, None]
            offsets = points - centres[:, None]
            own = (offsets.transpose(0, 2, 1) * (shares / totals[:, None])[:, None]) @ offsets
            support = (effective * totals / len(points))[:, None, None]
            scatters = (support * own + size * overall) / (support + size)
            mixture = type(self)(totals, centres, scatters)
        return type(self)(
            np.append(0.9 * mixture.weights, 0.1),
            np.vstack([mixture.centres, points.mean(axis=0)]),
            np.concatenate([0.9 * mixture.scatters, 2 * overall[None]]),
        )


def metropolis(
    log_density: Callable[[Array], float],
    start: Array,
    proposal: Mixture,
    *,
    warmup: int,
    rng: np.random.Generator,
) -> Iterator[Array]:
    """The chain's state after each step, without end. The first ``warmup`` are for tuning."""
    point, height = start, log_density(start)
    stride, walk = 2.0 / np.sqrt(len(start)), np.linalg.cholesky(proposal.spread)
    window_ends = {round(share * warmup) for share in _WINDOW_ENDS}
    history: list[Array] = []
    while True:
        tuning = len(history) < warmup
        walking = rng.random() < (0.5 if len(history) < warmup / 3 else _WALK_SHARE)
        if walking:
            trial, correction = point + stride * walk @ rng.standard_normal(len(point)), 0.0
        else:
            trial = proposal.draw(rng)
            correction = proposal.log_density(point) - proposal.log_density(trial)
        new_height = log_density(trial)
        accepted = new_height - height + correction > -rng.exponential()
        if accepted:
            point, height = trial, new_height
        if tuning:
            history.append(point)
            if walking:
                stride *= np.exp(0.05 * (accepted - _WALK_ACCEPTANCE))
            if len(history) in window_ends and len(history) >= 20:
                proposal = proposal.refitted(np.array(history[len(history) // 6 :]), rng)
                walk = np.linalg.cholesky(proposal.spread)
        yield point
