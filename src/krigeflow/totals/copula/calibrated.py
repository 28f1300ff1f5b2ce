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
from krigeflow.support.arrays import Array, run_of
from krigeflow.support.parallel import for_each
from krigeflow.support.streams import fill_with_normals
from krigeflow.survey.design import Sampling
from krigeflow.totals.copula import tally as tallies
from krigeflow.totals.copula.bootstrap import GROUP_SIZE, Group, first_draws
from krigeflow.totals.copula.calibration import Calibration
from krigeflow.totals.copula.deviations import deviations
from krigeflow.totals.copula.forecast import Forecast
from krigeflow.totals.copula.prediction import Prediction
from krigeflow.totals.copula.tilt import Tilt
from krigeflow.totals.copula.totals import Totals
from krigeflow.totals.margins.hurdle import MANY_ROWS

# Few enough for the draws to stay in the processor's cache, and enough to be kriged efficiently.
_CELLS_AT_ONCE, _KRIGED_AT_ONCE = MANY_ROWS, 2**18
# The first order says nothing beyond this many standard deviations of a score.
_MOST_DOUBT = 1.5


@dataclass(frozen=True)
class _Block:
    """Some cells before calibration. ``scores`` has their kriged mean, and then their ``doubt``."""

    rows: slice
    forecast: Forecast
    mean: Array
    scores: Array

    @property
    def doubt(self) -> Array:
        """Times standard normals, this is the coefficients' error in the scores."""
        return self.scores[:, 1:]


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
        at = self.posterior
        return Calibration.of(
            at.evidence, self.periods, self._samplings, at.surveys, at.borrowed, at.visits
        )

    @cached_property
    def _blocks(self) -> list[_Block]:
        coefficients, times = self.posterior.coefficients, self.sample.times
        walk, moves = np.empty((len(self.places), 0)), np.empty((len(coefficients), 0))
        if times is not None and self.places.time is not None:
            walk, moves = times.wandering(self.places.time), self.sample.level_moves(coefficients)
        starts = range(0, len(self.places), _KRIGED_AT_ONCE)
        return [block for start in starts for block in self._kriged_blocks(start, walk, moves)]

    def _kriged_blocks(self, start: int, walk: Array, moves: Array) -> list[_Block]:
        """Unsurveyed times' levels ``walk`` at random, which ``moves`` the coefficients."""
        at, places = self.posterior, self.places[start : start + _KRIGED_AT_ONCE]
        root, (scores, moved) = at.coefficient_root, at.kriged(places)

        def block(first: int) -> _Block:
            own = slice(first, min(first + _CELLS_AT_ONCE, len(places)))
            rows = slice(start + own.start, start + own.stop)
            terms = self.terms.take(rows)
            forecast = Forecast(at.hurdle(terms), scores.mean[own], scores.variance[own])
            with np.errstate(over="ignore", invalid="ignore"):
                mean = forecast.moments()[0] / terms.effort
                tallies.require_finite(mean)
                shifts = forecast.shifts(terms)
            of_levels = (shifts @ moves)[:, :, None] * walk[rows, None]
            doubt = np.hstack([(moved[own] + shifts) @ root, of_levels.reshape(len(mean), -1)])
            doubt /= np.maximum(np.linalg.norm(doubt, axis=1, keepdims=True) / _MOST_DOUBT, 1)
            return _Block(rows, forecast, mean, np.column_stack([forecast.mean, doubt]))

        return for_each(block, list(range(0, len(places), _CELLS_AT_ONCE)))

    @cached_property
    def _factors(self) -> Array:
        means = np.concatenate([block.mean for block in self._blocks])
        factors = np.empty(len(means))
        for k, (rows, sampling) in enumerate(zip(self.region.rows, self._samplings, strict=True)):
            strata = -1 if sampling is None else sampling.cell_strata
            factors[rows] = self.calibration.factors(means[rows], k, strata)
            if sampling is not None and self.posterior.changing:
                factors[rows] *= self._tilt(k, sampling).factors(self.places.points[rows])
        return factors

    def _tilt(self, time: int, sampling: Sampling) -> Tilt:
        """A time's errors show a pattern of its own only as far as the field changes."""
        at, rows, weights = self.posterior, self.periods[time], sampling.weights
        y, mean, effort = at.evidence.y[rows], at.evidence.mean[rows], at.evidence.effort[rows]
        predicted = mean * self.calibration.factors(mean / effort, time, sampling.strata)
        assert at.likelihood is not None
        points = at.likelihood.solver.points[rows]
        return Tilt.of(points, weights * y, weights * predicted, at.changing)

    def _calibrated(self, amounts: Array, factors: Array, rows: slice) -> Array:
        """For one unit of effort."""
        return self._scaled(amounts, (factors[rows] / self.terms.effort[rows])[:, None])

    def _scaled(self, amounts: Array, factors: Array) -> Array:
        """Multiply in place. An amount at the limit stays there, and no other passes it."""
        if (limit := self.family.limit) == np.inf:
            return np.multiply(amounts, factors, out=amounts)
        return np.where(amounts >= limit, limit, np.minimum(amounts * factors, limit))

    def groups(
        self, draws: int, rng: np.random.Generator, *, batch: int = 0, batches: int = 1
    ) -> Iterator[Group]:
        at, seed = self.posterior, int(rng.integers(2**63))
        firsts = first_draws(draws, batch, batches)
        for first, drawn, own in deviations(at, self.places, firsts, seed):
            self._to_amounts(drawn, own)
            yield Group(first, at.dependence, drawn[:, : draws - first])

    def _to_amounts(self, drawn: Array, rng: np.random.Generator) -> None:
        """Overwrite the field's deviations, after adding the rest of each score."""
        field = self.posterior.field
        nugget = 1.0 if field is None else field.factor.covariance.nugget
        errors = rng.standard_normal((self._blocks[0].doubt.shape[1], GROUP_SIZE))
        errors = np.vstack([np.ones(GROUP_SIZE), errors])
        # The first block goes on with the group's stream, and each other one has its own.
        streams, factors = [rng, *rng.spawn(len(self._blocks) - 1)], self._factors

        def overwrite(k: int) -> None:
            block = self._blocks[k]
            scores = block.scores @ errors
            scores += drawn[block.rows]
            scores += fill_with_normals(np.empty(scores.shape), streams[k], np.sqrt(nugget))
            with np.errstate(over="ignore", invalid="ignore"):
                amounts = block.forecast.hurdle.amounts(scores)
                drawn[block.rows] = self._calibrated(amounts, factors, block.rows)

        for_each(overwrite, list(range(len(streams))))
        if apart := self.calibration.apart:
            for rows in map(run_of, self.region.rows):
                moves = np.exp(apart * rng.standard_normal(GROUP_SIZE) - apart**2 / 2)
                drawn[rows] = self._scaled(drawn[rows], moves)

    def cells(self, level: float) -> pd.DataFrame:
        """Each cell's summaries. Its error and its interval allow for the coefficients' own."""
        limits.require_level(level)
        every_factor = self._factors

        def summarise(block: _Block) -> pd.DataFrame:
            factors, effort = every_factor[block.rows], self.terms.effort[block.rows]
            wide = block.forecast.widened(np.einsum("ij,ij->i", block.doubt, block.doubt))
            first, second = wide.moments(2)
            ends = [wide.quantile((1 + side * level) / 2) for side in (-1, 1)]
            lower, upper = self._calibrated(np.column_stack(ends), every_factor, block.rows).T
            if self.family.discrete:
                lower, upper = np.round(effort * [lower, upper]) / effort
            return pd.DataFrame(
                {
                    "mean": np.minimum(factors * block.mean, self.family.limit),
                    "se": factors * np.sqrt(np.maximum(second - first**2, 0.0)) / effort,
                    "lower": lower,
                    "upper": upper,
                    "zero_probability": block.forecast.zero_probability,
                }
            )

        return pd.concat(for_each(summarise, self._blocks), ignore_index=True)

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
