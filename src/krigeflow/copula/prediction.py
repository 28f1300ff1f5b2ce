"""What a fit says of one region: each cell in closed form, and the draws of its totals."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from krigeflow import limits
from krigeflow.arrays import Array
from krigeflow.copula import tally as tallies
from krigeflow.copula.bootstrap import GROUP_SIZE, Bootstrap, Group, first_draws
from krigeflow.copula.calibration import Calibration, Evidence
from krigeflow.copula.censoring import CensoredField
from krigeflow.copula.estimation import Estimate
from krigeflow.copula.forecast import Forecast, left_out
from krigeflow.copula.likelihood import CopulaLikelihood
from krigeflow.copula.parameter_draws import matrix_root
from krigeflow.copula.totals import Totals, summarise
from krigeflow.margins import Hurdle, MarginFit, Terms
from krigeflow.problems import Flag
from krigeflow.streams import stream
from krigeflow.survey.design import Sampling
from krigeflow.zones import Region

_CELLS_AT_ONCE = 4096
# The first order says nothing beyond this many standard deviations of a score.
_MOST_DOUBT = 1.5


@dataclass(frozen=True)
class Posterior:
    """The model at its estimate, given the plots."""

    first_stage: MarginFit
    likelihood: CopulaLikelihood | None
    estimate: Estimate
    ceiling: float | None

    @property
    def coefficients(self) -> Array:
        """The margins' part of the estimate."""
        return self.estimate.x[: len(self.first_stage.coefficients)]

    @cached_property
    def field(self) -> CensoredField | None:
        """The plots' scores, if they are dependent."""
        return None if self.likelihood is None else self.likelihood.field(self.estimate.x)

    @cached_property
    def evidence(self) -> Evidence:
        """How well each plot is predicted from the others."""
        hurdle = self.hurdle(self.first_stage.margins.sample.terms)
        return Evidence.of(self.first_stage, left_out(self.first_stage, hurdle, self.field))

    def hurdle(self, terms: Terms) -> Hurdle:
        """The margins of some rows, under the ceiling."""
        return self.first_stage.margins.capped_hurdle(self.coefficients, terms, self.ceiling)

    def forecast(self, terms: Terms, points: Array) -> tuple[Forecast, Array]:
        """These rows given the plots, and how their kriged scores move with the coefficients."""
        hurdle, zeros = self.hurdle(terms), np.zeros(len(points))
        if self.likelihood is None or self.field is None:
            return Forecast(hurdle, zeros, zeros + 1), zeros[:, None]
        factor, jacobian = self.field.factor, self.likelihood.score_jacobian(self.coefficients)
        kriged = factor.predict(np.column_stack([self.field.values, jacobian]), points)
        variance = kriged.variance + factor.covariance.nugget
        return Forecast(hurdle, kriged.mean[:, 0], variance), kriged.mean[:, 1:]


class Prediction:
    """The plain estimator, which reads everything off the draws."""

    def __init__(self, posterior: Posterior, region: Region, points: Array) -> None:
        self.posterior, self.region, self.points = posterior, region, points
        self.terms = posterior.first_stage.margins.sample.terms_at(region.cells)

    def groups(
        self, draws: int, rng: np.random.Generator, *, batch: int = 0, batches: int = 1
    ) -> Iterator[Group]:
        """One batch's share of the draws of the cells."""
        at = self.posterior
        bootstrap = Bootstrap(
            at.first_stage.margins,
            at.likelihood,
            at.estimate,
            terms=self.terms,
            points=self.points,
            ceiling=at.ceiling,
            rng=rng,
        )
        return bootstrap.groups(draws, batch=batch, batches=batches)

    def tally(self, groups: Iterable[Group], *, draws: int, level: float) -> tallies.Tally:
        """All that :meth:`totals` needs of some of the ``draws``."""
        return tallies.tally(groups, self.region, keep=tallies.extremes_needed(draws, level))

    def totals(
        self, batches: Iterable[tallies.Tally], *, level: float, flags: Iterable[Flag] = ()
    ) -> Totals:
        """The result, from the tallies of all the batches in their order."""
        tally = reduce(tallies.Tally.__add__, batches).finite()
        cells = tally.cell_summaries(level)
        return summarise(tally.totals, self.region, cells, level=level, flags=flags)


@dataclass(frozen=True)
class _Block:
    """Some cells before calibration. ``doubt`` × standard normals is their scores' error."""

    forecast: Forecast
    mean: Array
    doubt: Array


class CalibratedPrediction(Prediction):
    """The calibrated estimator. Draws serve only for the totals' intervals.

    The coefficients' errors enter to first order, as errors in the scores. They move a cell's own
    score, and also its kriged mean through the plots' scores. Near a plot the two cancel, as in
    universal kriging. So all the draws share one factorisation, and none runs off along a ridge.
    """

    def __init__(
        self, posterior: Posterior, region: Region, points: Array, sampling: Sampling
    ) -> None:
        super().__init__(posterior, region, points)
        self.sampling, self.calibration = sampling, Calibration.of(posterior.evidence, sampling)
        self._rows = [slice(k, k + _CELLS_AT_ONCE) for k in range(0, len(points), _CELLS_AT_ONCE)]

    @cached_property
    def _blocks(self) -> list[_Block]:
        count, blocks = len(self.posterior.coefficients), []
        root = matrix_root(self.posterior.estimate.covariance[:count, :count])
        for rows in self._rows:
            terms = self.terms.take(rows)
            forecast, kriged = self.posterior.forecast(terms, self.points[rows])
            with np.errstate(over="ignore", invalid="ignore"):
                mean, square = forecast.moments(2)
            tallies.require_finite(square)
            doubt = (kriged - forecast.sensitivity(terms, square)) @ root
            doubt /= np.maximum(np.linalg.norm(doubt, axis=1, keepdims=True) / _MOST_DOUBT, 1.0)
            blocks.append(_Block(forecast, mean, doubt))
        return blocks

    @cached_property
    def _factors(self) -> Array:
        means = np.concatenate([block.mean for block in self._blocks])
        return self.calibration.factors(means, self.sampling.cell_strata)

    def groups(
        self, draws: int, rng: np.random.Generator, *, batch: int = 0, batches: int = 1
    ) -> Iterator[Group]:
        at, seed = self.posterior, int(rng.integers(2**63))
        sampler = at.likelihood and at.likelihood.solver.sampler(self.points)
        nugget = 1.0 if at.field is None else at.field.factor.covariance.nugget
        for first in first_draws(draws, batch, batches):
            rng = stream(seed, "group", first)
            drawn = np.zeros((len(self.points), GROUP_SIZE))
            if sampler and at.field:
                values = np.tile(at.field.values[:, None], GROUP_SIZE)
                drawn = sampler.draw(at.field.factor, values, rng)
            errors = rng.standard_normal((self._blocks[0].doubt.shape[1], GROUP_SIZE))
            for rows, block in zip(self._rows, self._blocks, strict=True):
                scores = drawn[rows] + block.doubt @ errors
                scores += np.sqrt(nugget) * rng.standard_normal(scores.shape)
                drawn[rows] = block.forecast.hurdle.amounts(scores) * self._factors[rows, None]
            yield Group(first, at.estimate.x[len(at.coefficients) :], drawn[:, : draws - first])

    def cells(self, level: float) -> pd.DataFrame:
        """Each cell's summaries. Its error and its interval allow for the coefficients' own."""
        limits.require_level(level)
        parts = []
        for rows, block in zip(self._rows, self._blocks, strict=True):
            wide = block.forecast.widened(np.einsum("ij,ij->i", block.doubt, block.doubt))
            first, second = wide.moments(2)
            amounts = {
                "mean": block.mean,
                "se": np.sqrt(np.maximum(second - first**2, 0.0)),
                "lower": wide.quantile((1 - level) / 2),
                "upper": wide.quantile((1 + level) / 2),
            }
            part = pd.DataFrame(amounts).mul(self._factors[rows], axis=0)
            parts.append(part.assign(zero_probability=block.forecast.zero_probability))
        return pd.concat(parts, ignore_index=True)

    def tally(self, groups: Iterable[Group], *, draws: int, level: float) -> tallies.Tally:
        return tallies.tally(groups, self.region, keep=None)

    def totals(
        self, batches: Iterable[tallies.Tally], *, level: float, flags: Iterable[Flag] = ()
    ) -> Totals:
        region, cells = self.region, self.cells(level)
        expected = region.weights @ cells["mean"].to_numpy()
        drawn = reduce(tallies.Tally.__add__, batches).finite().totals - region.known
        drawn *= self.calibration.stretch(drawn[:, 0], expected[0])[:, None]
        return summarise(
            drawn + region.known,
            region,
            cells,
            expected=expected + region.known,
            level=level,
            flags=(*flags, *self.sampling.flags),
        )
