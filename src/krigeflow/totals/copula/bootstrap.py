"""The plain estimator's bootstrap: draw parameters, then the cells jointly given the plots.

Draws come in groups that share their dependence parameters, and so one factorisation. Each
group has a random stream of its own, so that the result does not depend on who computes it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from krigeflow.field.censoring import Intervals
from krigeflow.field.locations import Locations
from krigeflow.problems import InputError
from krigeflow.support import limits
from krigeflow.support.arrays import Array
from krigeflow.support.progress import Progress
from krigeflow.support.streams import stream
from krigeflow.totals.copula.estimation import Estimate
from krigeflow.totals.copula.likelihood import CopulaLikelihood
from krigeflow.totals.copula.parameter_draws import ParameterDraws
from krigeflow.totals.margins import Terms
from krigeflow.totals.margins.likelihood import Margins

GROUP_SIZE = 20


@dataclass(frozen=True)
class Group:
    """Consecutive draws, from number ``first``: their ``amounts`` (cells × draws)."""

    first: int
    dependence: Array
    amounts: Array


def first_draws(draws: int, batch: int, batches: int) -> Iterator[int]:
    """The first draw of each group in one batch, with word of the progress."""
    if draws < 2:
        raise InputError(f"'draws' is {draws}, but an interval needs many: try 1000.")
    limits.require_at_most(draws, limits.MAX_DRAWS, "draws", "A few thousand are plenty.")
    progress = Progress("bootstrap")
    mine = np.array_split(np.arange(0, draws, GROUP_SIZE), batches)[batch].tolist()
    for done, first in enumerate(mine):
        progress(f"{done / len(mine):.0%} of {len(mine) * GROUP_SIZE:,} draws")
        yield first


class Bootstrap:
    """Simulates the amounts at fixed cells."""

    def __init__(
        self,
        margins: Margins,
        likelihood: CopulaLikelihood | None,
        estimate: Estimate,
        *,
        terms: Terms,
        cells: Locations,
        ceiling: float | None,
        rng: np.random.Generator,
    ) -> None:
        self._margins, self._likelihood, self._terms = margins, likelihood, terms
        self._parameters, self._ceiling = ParameterDraws(margins, estimate), ceiling
        self._seed = int(rng.integers(2**63))
        if likelihood is not None:
            self._sampler = likelihood.solver.sampler(cells)
            self._cavities = likelihood.field(estimate.x).cavities

    def groups(self, draws: int, *, batch: int = 0, batches: int = 1) -> Iterator[Group]:
        """One batch's share of the groups that make up ``draws`` draws."""
        for first in first_draws(draws, batch, batches):
            # Neighbouring groups go opposite ways, which cancels most of the noise of having few.
            pair, second = divmod(first // GROUP_SIZE, 2)
            dependence = self._parameters.dependence(
                stream(self._seed, "pair", pair), 1 - 2 * second
            )
            amounts = self._amounts(dependence, stream(self._seed, "group", first))
            yield Group(first, dependence, amounts[:, : draws - first])

    def _amounts(self, dependence: Array, rng: np.random.Generator) -> Array:
        coefficients = self._parameters.coefficients(dependence, GROUP_SIZE, rng)
        amounts = np.empty((GROUP_SIZE, len(self._terms.zero)))
        spatial, nugget = np.zeros((GROUP_SIZE, 1)), 1.0
        if self._likelihood is not None:
            x = np.concatenate([self._parameters.centre(dependence), dependence])
            field = self._likelihood.field(x, self._cavities)
            ends = zip(*map(self._likelihood.scores, coefficients), strict=True)
            values = field.values_for(Intervals(*map(np.column_stack, ends)))
            spatial = self._sampler.draw(field.factor, values, rng).T
            nugget = field.factor.covariance.nugget
        for k, each in enumerate(coefficients):
            scores = spatial[k] + np.sqrt(nugget) * rng.standard_normal(amounts.shape[1])
            hurdle = self._margins.capped_hurdle(each, self._terms, self._ceiling)
            with np.errstate(over="ignore"):
                amounts[k] = hurdle.amounts(scores)
        return (amounts / self._terms.effort).T
