"""The parametric bootstrap: draw parameters, then the cells jointly given the plots.

Draws come in groups that share their dependence parameters, and so one factorisation. Each
group has a random stream of its own, so that the result does not depend on who computes it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from krigeflow import limits
from krigeflow.arrays import Array
from krigeflow.copula.estimation import Estimate
from krigeflow.copula.likelihood import CopulaLikelihood
from krigeflow.margins import Terms
from krigeflow.margins.fit import Margins
from krigeflow.optimise import invert
from krigeflow.problems import InputError
from krigeflow.progress import Progress
from krigeflow.streams import stream

GROUP_SIZE = 20


@dataclass(frozen=True)
class Group:
    """Consecutive draws, from number ``first``: their ``amounts`` (cells × draws)."""

    first: int
    dependence: Array
    amounts: Array


class Bootstrap:
    """Simulates the amounts at fixed cells."""

    def __init__(
        self,
        margins: Margins,
        likelihood: CopulaLikelihood | None,
        estimate: Estimate,
        terms: Terms,
        points: Array,
        rng: np.random.Generator,
    ) -> None:
        self._margins, self._likelihood, self._terms = margins, likelihood, terms
        self._x, self._box, self._seed = estimate.x, estimate.box, int(rng.integers(2**63))
        self._split = split = len(margins.names)
        covariance = estimate.covariance
        of_dependence, cross = covariance[split:, split:], covariance[:split, split:]
        self._slope = cross @ invert(of_dependence, np.diag(of_dependence) > 0)
        self._dependence_root = _scaled_root(of_dependence)
        self._margin_root = _scaled_root(covariance[:split, :split] - self._slope @ cross.T)
        if likelihood is not None:
            self._sampler = likelihood.solver.sampler(points)
            self._cavities = likelihood.field(estimate.x).cavities

    def groups(self, draws: int, *, batch: int = 0, batches: int = 1) -> Iterator[Group]:
        """One batch's share of the groups that make up ``draws`` draws."""
        if draws < 2:
            raise InputError(f"'draws' is {draws}, but an interval needs many: try 1000.")
        limits.require_at_most(draws, limits.MAX_DRAWS, "draws", "A few thousand are plenty.")
        progress = Progress("bootstrap")
        mine = np.array_split(np.arange(0, draws, GROUP_SIZE), batches)[batch].tolist()
        for done, first in enumerate(mine):
            progress(f"{done / len(mine):.0%} of {len(mine) * GROUP_SIZE:,} draws")
            dependence = self._dependence(first // GROUP_SIZE)
            amounts = self._amounts(dependence, stream(self._seed, "group", first))
            yield Group(first, dependence, amounts[:, : draws - first])

    def _dependence(self, group: int) -> Array:
        # Neighbouring groups go opposite ways, which cancels most of the noise of having few.
        normal = stream(self._seed, "pair", group // 2).standard_normal(len(self._dependence_root))
        split = self._split
        drawn = self._x[split:] + (-1) ** group * self._dependence_root @ normal
        return np.clip(drawn, self._box.lower[split:], self._box.upper[split:])

    def _amounts(self, dependence: Array, rng: np.random.Generator) -> Array:
        split = self._split
        lower, upper = self._box.lower[:split], self._box.upper[:split]
        centre = self._x[:split] + self._slope @ (dependence - self._x[split:])
        errors = rng.standard_normal((GROUP_SIZE, split)) @ self._margin_root.T
        coefficients = np.clip(centre + errors, lower, upper)

        amounts = np.empty((GROUP_SIZE, len(self._terms.zero)))
        spatial, nugget = np.zeros((GROUP_SIZE, 1)), 1.0
        if self._likelihood is not None:
            x = np.concatenate([np.clip(centre, lower, upper), dependence])
            field = self._likelihood.field(x, self._cavities)
            scores = np.column_stack([self._likelihood.scores(each) for each in coefficients])
            spatial = self._sampler.draw(field.factor, field.values_for(scores), rng).T
            nugget = field.factor.covariance.nugget
        for k, each in enumerate(coefficients):
            scores = spatial[k] + np.sqrt(nugget) * rng.standard_normal(amounts.shape[1])
            with np.errstate(over="ignore"):
                amounts[k] = self._margins.hurdle(each, self._terms).amounts(scores)
        return amounts.T


def _scaled_root(covariance: Array) -> Array:
    """A square root that is continuous in the matrix, whatever the parameters' scales."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    divisor = np.where(scale > 0, scale, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(divisor, divisor))
    return scale[:, None] * (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T
