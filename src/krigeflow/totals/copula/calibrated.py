"""The calibrated estimator: each cell in closed form, and draws only for the totals' intervals.

The coefficients' errors enter to first order, as errors in the scores. They move a cell's own
amounts, and also its kriged score through the plots' scores. Near a plot the two cancel, as in
universal kriging. So all the draws share one factorisation, and none runs off along a ridge.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from krigeflow.problems import Flag
from krigeflow.support import limits
from krigeflow.support.arrays import Array
from krigeflow.support.streams import stream
from krigeflow.survey.design import Sampling
from krigeflow.totals.copula import tally as tallies
from krigeflow.totals.copula.bootstrap import GROUP_SIZE, Group, first_draws
from krigeflow.totals.copula.calibration import Calibration
from krigeflow.totals.copula.forecast import Forecast
from krigeflow.totals.copula.prediction import Prediction
from krigeflow.totals.copula.totals import Totals

# Few enough for the draws to stay in the processor's cache, and enough to be kriged efficiently.
_CELLS_AT_ONCE, _KRIGED_AT_ONCE = 4096, 2**18
# The first order says nothing beyond this many standard deviations of a score.
_MOST_DOUBT = 1.5


@dataclass(frozen=True)
class _Block:
    """Some cells before calibration. ``doubt`` × standard normals is their scores' error."""

    rows: slice
    forecast: Forecast
    mean: Array
    doubt: Array


class CalibratedPrediction(Prediction):
    """The estimate of a total is the sum of its cells' means, so zones add up."""

    @cached_property
    def _samplings(self) -> list[Sampling | None]:
        design, parts = self.model.design or {}, zip(self.region.parts, self.periods, strict=True)
        return [
            Sampling.of(design, self.plots.iloc[rows], part, elsewhere=self.plots)
            if len(rows)
            else None
            for part, rows in parts
        ]

    @cached_property
    def calibration(self) -> Calibration:
        """The factors, and the spread of the totals."""
        return Calibration.of(self.posterior.evidence, self.periods, self._samplings)

    @cached_property
    def _blocks(self) -> list[_Block]:
        at, times, blocks = self.posterior, self.sample.times, []
        walk, moves = np.empty((len(self.places), 0)), np.empty((len(at.coefficients), 0))
        if times is not None and self.places.time is not None:
            walk, moves = (
                times.wandering(self.places.time),
                self.sample.level_moves(at.coefficients),
            )
        for start in range(0, len(self.places), _KRIGED_AT_ONCE):
            scores, moved = at.kriged(self.places[start : start + _KRIGED_AT_ONCE])
            for first in range(0, len(moved), _CELLS_AT_ONCE):
                own = slice(first, first + _CELLS_AT_ONCE)
                rows = slice(start + own.start, start + own.stop)
                terms = self.terms.take(rows)
                forecast = Forecast(at.hurdle(terms), scores.mean[own], scores.variance[own])
                with np.errstate(over="ignore", invalid="ignore"):
                    mean = forecast.moments()[0] / terms.effort
                tallies.require_finite(mean)
                shifts = forecast.shifts(terms)
                of_levels = (shifts @ moves)[:, :, None] * walk[rows, None]
                doubt = np.hstack(
                    [(moved[own] + shifts) @ at.coefficient_root, of_levels.reshape(len(mean), -1)]
                )
                doubt /= np.maximum(np.linalg.norm(doubt, axis=1, keepdims=True) / _MOST_DOUBT, 1)
                blocks.append(_Block(rows, forecast, mean, doubt))
        return blocks

    @cached_property
    def _factors(self) -> Array:
        means = np.concatenate([block.mean for block in self._blocks])
        factors = np.empty(len(means))
        for k, (rows, sampling) in enumerate(zip(self.region.rows, self._samplings, strict=True)):
            strata = -1 if sampling is None else sampling.cell_strata
            factors[rows] = self.calibration.factors(means[rows], k, strata)
        return factors

    def _calibrated(self, amounts: Array, rows: slice) -> Array:
        """For one unit of effort. An amount at the limit stays there."""
        scaled = amounts * (self._factors[rows] / self.terms.effort[rows])[:, None]
        if (limit := self.family.limit) == np.inf:
            return scaled
        return np.where(amounts >= limit, limit, np.minimum(scaled, limit))

    def groups(
        self, draws: int, rng: np.random.Generator, *, batch: int = 0, batches: int = 1
    ) -> Iterator[Group]:
        at, seed = self.posterior, int(rng.integers(2**63))
        sampler = at.likelihood and at.likelihood.solver.sampler(self.places)
        nugget = 1.0 if at.field is None else at.field.factor.covariance.nugget
        for first in first_draws(draws, batch, batches):
            rng = stream(seed, "group", first)
            if sampler and at.field:
                values = np.tile(at.field.values[:, None], GROUP_SIZE)
                drawn = sampler.draw(at.field.factor, values, rng)
            else:
                drawn = np.zeros((len(self.places), GROUP_SIZE))
            errors = rng.standard_normal((self._blocks[0].doubt.shape[1], GROUP_SIZE))
            for block in self._blocks:
                scores = drawn[block.rows] + block.doubt @ errors
                scores += np.sqrt(nugget) * rng.standard_normal(scores.shape)
                amounts = block.forecast.hurdle.amounts(scores)
                drawn[block.rows] = self._calibrated(amounts, block.rows)
            yield Group(first, at.dependence, drawn[:, : draws - first])

    def cells(self, level: float) -> pd.DataFrame:
        """Each cell's summaries. Its error and its interval allow for the coefficients' own."""
        limits.require_level(level)
        parts = []
        for block in self._blocks:
            factors, effort = self._factors[block.rows], self.terms.effort[block.rows]
            wide = block.forecast.widened(np.einsum("ij,ij->i", block.doubt, block.doubt))
            first, second = wide.moments(2)
            ends = [wide.quantile((1 + side * level) / 2) for side in (-1, 1)]
            lower, upper = self._calibrated(np.column_stack(ends), block.rows).T
            if self.family.discrete:
                lower, upper = np.round(effort * [lower, upper]) / effort
            parts.append(
                {
                    "mean": np.minimum(factors * block.mean, self.family.limit),
                    "se": factors * np.sqrt(np.maximum(second - first**2, 0.0)) / effort,
                    "lower": lower,
                    "upper": upper,
                    "zero_probability": block.forecast.zero_probability,
                }
            )
        return pd.concat(map(pd.DataFrame, parts), ignore_index=True)

    def _kept(self, draws: int, level: float | None) -> None:
        return None

    def _estimates(
        self, tally: tallies.Tally, drawn: Array, level: float
    ) -> tuple[pd.DataFrame, Array, Array]:
        region, cells = self.region, self.cells(level)
        expected, drawn = region.weights @ cells["mean"].to_numpy(), drawn - region.known
        for k in range(len(region.parts)):
            own = region.part_of == k
            drawn[:, own] = self.calibration.stretched(
                drawn[:, own], expected[own], self.posterior.share_doubt
            )
        most = self.family.limit * np.maximum(region.weights.sum(axis=1), 1e-300)
        return cells, expected + region.known, np.minimum(drawn, most) + region.known

    def totals(
        self, batches: Iterable[tallies.Tally], *, level: float, flags: Iterable[Flag] = ()
    ) -> Totals:
        of_design = [flag for each in self._samplings if each for flag in each.flags]
        return super().totals(batches, level=level, flags=dict.fromkeys([*flags, *of_design]))
