"""The calibrated estimator: each cell in closed form, and draws only for the totals' intervals.

The coefficients' errors enter to first order, as errors in the scores. They move a cell's own
amounts, and also its kriged score through the plots' scores. Near a plot the two cancel, as in
universal kriging. So all the draws share one factorisation, and none runs off along a ridge.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from krigeflow.support import limits
from krigeflow.support.arrays import Array, run_of
from krigeflow.support.parallel import for_each
from krigeflow.support.streams import fill_with_normals
from krigeflow.survey.design import stratum_codes
from krigeflow.totals.margins import Terms
from krigeflow.totals.margins.hurdle import MANY_ROWS
from krigeflow.totals.predicting import constants
from krigeflow.totals.predicting.calibration import Calibration, Classes
from krigeflow.totals.predicting.draws import GROUP_SIZE, Group, field_deviations, first_draws
from krigeflow.totals.predicting.estimator import Estimator
from krigeflow.totals.predicting.forecast import Forecast, averaged
from krigeflow.totals.predicting.intervals import Adjustment, discounts
from krigeflow.totals.predicting.tally import Tally, require_finite
from krigeflow.totals.predicting.zone_allowance import ZoneAllowance

# Few enough for the draws to stay in the processor's cache, and enough to be kriged efficiently.
_CELLS_AT_ONCE, _KRIGED_AT_ONCE = MANY_ROWS, 2**18


@dataclass(frozen=True)
class _Block:
    """Some cells before calibration, with their ``mean`` at the fit's estimate.

    Times a one and standard normals, ``scores`` gives the kriged scores with the coefficients'
    error. Times the walk of an unsurveyed time's two levels, ``level_error`` is theirs. ``wide``
    is the forecast with both errors.
    """

    rows: slice
    mean: Array
    forecast: Forecast
    scores: Array
    level_error: Array
    wide: Forecast

    @cached_property
    def moments(self) -> Array:
        """The first two of ``wide``."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.wide.moments(2)


class CalibratedEstimator(Estimator):
    """The estimate of a total is the sum of its cells' means, so zones add up."""

    @cached_property
    def calibration(self) -> Calibration:
        """It takes the plots of all times, whichever are reported."""
        return Calibration(self.left_out, self._plot_classes)

    @property
    def _fitted(self) -> Array:
        return self.calibration.fitted

    @cached_property
    def adjustments(self) -> list[Adjustment]:
        """One for each time of the region."""
        plots, fitted = self.left_out, self.calibration.fitted
        times = self._plot_classes.time
        factors = discounts(plots, times)[times]
        return [
            Adjustment.of(plots.take(rows), fitted[rows], sampling, factors[rows[0]])
            if sampling
            else Adjustment()
            for rows, sampling in zip(self.periods, self.samplings, strict=True)
        ]

    def _classes(self, table: pd.DataFrame, terms: Terms) -> Classes:
        time = np.zeros(len(table), dtype=int)
        if (times := self.sample.times) is not None:
            time = pd.Index(times.numbers).get_indexer(times.of(table))
        strata = stratum_codes(self.model.design or {}, table, self.plots)
        return Classes(time, strata, self.sample.factors(terms))

    @cached_property
    def _plot_classes(self) -> Classes:
        return self._classes(self.plots, self.sample.terms)

    @cached_property
    def _cell_classes(self) -> Classes:
        return self._classes(self.region.cells, self.terms)

    @cached_property
    def _parts(self) -> Array:
        """Each cell's part of the region, which is its time."""
        parts = np.empty(len(self.places), dtype=int)
        for k, rows in enumerate(self.region.rows):
            parts[rows] = k
        return parts

    @cached_property
    def _unsurveyed(self) -> bool:
        """Whether some time has no survey."""
        return not all(map(len, self.periods))

    @cached_property
    def _blocks(self) -> list[_Block]:
        starts = range(0, len(self.places), _KRIGED_AT_ONCE)
        return [block for start in starts for block in self._kriged_blocks(start)]

    def _kriged_blocks(self, start: int) -> list[_Block]:
        at, places = self.posterior, self.places[start : start + _KRIGED_AT_ONCE]
        root, (scores, moved) = at.coefficient_root, at.kriged(places)
        moves, walked = np.empty((len(root), 0)), np.zeros(len(places))
        if self._unsurveyed and self.sample.times and places.time is not None:
            moves = self.sample.level_moves(at.coefficients, constants.EXPECTED_MOVE)
            walked = self.sample.times.walk_variance(places.time)

        def block(first: int) -> _Block:
            own = slice(first, min(first + _CELLS_AT_ONCE, len(places)))
            rows = slice(start + own.start, start + own.stop)
            terms = self.terms.take(rows)
            forecast = Forecast(at.supported_hurdle(terms), scores.mean[own], scores.variance[own])
            with np.errstate(over="ignore", invalid="ignore"):
                mean = forecast.moments()[0] / terms.effort
                require_finite(mean)
                shifts = forecast.shifts(terms)
            of_coefficients, level_error = at.score_errors(moved[own], shifts), shifts @ moves
            added = (of_coefficients**2).sum(axis=1) + (level_error**2).sum(axis=1) * walked[own]
            drawn, wide = np.column_stack([forecast.mean, of_coefficients]), forecast.widened(added)
            return _Block(rows, mean, forecast, drawn, level_error, wide)

        return for_each(block, list(range(0, len(places), _CELLS_AT_ONCE)))

    @cached_property
    def _means(self) -> Array:
        """The cells' calibrated means."""
        means = np.concatenate([block.mean for block in self._blocks])
        at_reference = means
        if self._as_measured:
            reference = self.sample.terms_at(self.region.cells, self.terms.effort)
            at_reference = means / self.posterior.multiples(self.terms, reference)
        means = means * self.calibration.factors(at_reference, self._cell_classes)
        return means * np.array([each.ratio for each in self.adjustments])[self._parts]

    @cached_property
    def _factors(self) -> Array:
        """What multiplies each cell's drawn amounts, so that they have its calibrated mean."""
        drawn = np.concatenate(for_each(lambda block: block.moments[0], self._blocks))
        return self._means / np.maximum(drawn, 1e-300)

    @cached_property
    def _plots_held(self) -> Array:
        """How many plots' worth of ground each cell holds."""
        area, weights = self.region.plot_area, self.region.cell_weights
        return np.ones(len(weights)) if area is None else np.maximum(weights / area, 1.0)

    @cached_property
    def _allowance(self) -> ZoneAllowance:
        variance = np.concatenate([block.forecast.variance for block in self._blocks])
        at, parts = self.posterior, self.region.weights[self.region.wholes] * self._means
        return ZoneAllowance(
            variance, at.nuggets(self.places), at.share_error, parts, self._plots_held
        )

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
        for first, drawn, own in field_deviations(at, self.places, firsts, seed):
            self._to_amounts(drawn, own)
            yield Group(first, at.dependence, drawn[:, : draws - first])

    def _to_amounts(self, drawn: Array, rng: np.random.Generator) -> None:
        """Overwrite the field's deviations, after adding the rest of each score."""
        errors = rng.standard_normal((self.posterior.coefficient_root.shape[1], GROUP_SIZE))
        errors = np.vstack([np.ones(GROUP_SIZE), errors])
        factors, of_domains = self._factors, self._domain_factors(rng)
        allowance, time = self._allowance, self._parts
        shifts = allowance.shifts(drawn, rng)
        if self._unsurveyed and self.sample.times:
            walks = self.sample.times.walks(self.region.numbers, 2 * GROUP_SIZE, rng)
        # The first block goes on with the group's stream, and each other one has its own.
        streams = [rng, *rng.spawn(len(self._blocks) - 1)]

        def overwrite(k: int) -> None:
            block, rows = self._blocks[k], self._blocks[k].rows
            scores = fill_with_normals(np.empty(drawn[rows].shape), streams[k])
            scores *= allowance.nugget_sd[rows, None]
            nuggets = scores.copy() if (self._plots_held[rows] > 1).any() else None
            scores += np.multiply(drawn[rows], allowance.field_scale[rows, None], out=drawn[rows])
            scores += block.scores @ errors
            scores += shifts.take(time[rows], axis=0)
            if self._unsurveyed:
                levels = walks[time[rows]].reshape(-1, 2, GROUP_SIZE)
                scores += np.einsum("ik,ikj->ij", block.level_error, levels)
            scales = factors[rows, None]
            if of_domains is not None:
                scales = scales * of_domains[self._domains[rows]]
            with np.errstate(over="ignore", invalid="ignore"):
                amounts = block.wide.hurdle.amounts(scores)
                if nuggets is not None:
                    shared, variance = scores - nuggets, allowance.nugget_sd[rows] ** 2
                    plots = self._plots_held[rows]
                    amounts = averaged(block.wide.hurdle, shared, variance, amounts, plots)
                drawn[rows] = self._scaled(amounts, scales)

        for_each(overwrite, list(range(len(streams))))

    @cached_property
    def _domains(self) -> Array:
        return self.calibration.domains(self._cell_classes)

    def _domain_factors(self, rng: np.random.Generator) -> Array | None:
        """The calibration's own error in each stratum at each time."""
        if "strata" not in (self.model.design or {}):
            return None
        terms = np.hstack([self.sample.terms.zero, self.sample.terms.positive])
        return np.exp(self.calibration.domain_errors(terms, GROUP_SIZE, rng))

    def _scales(self, totals: Array) -> Array:
        """What gives each time's drawn ``totals`` of the cells (draws × times) its distribution."""
        means = self.region.weights[self.region.wholes] @ np.minimum(self._means, self.family.limit)
        parts = zip(self.adjustments, means, totals.T, strict=True)
        return np.column_stack([each.scales(mean, drawn) for each, mean, drawn in parts])

    def amounts(self, draws: int, rng: np.random.Generator) -> Array:
        amounts = np.hstack([group.amounts for group in self.groups(draws, rng)])
        scales = self._scales((self.region.weights[self.region.wholes] @ amounts).T)
        for rows, own in zip(map(run_of, self.region.rows), scales.T, strict=True):
            amounts[rows] = self._scaled(amounts[rows], own)
        return amounts

    def cells(self, draws: int, level: float, rng: np.random.Generator) -> pd.DataFrame:
        return self._labelled(self._summaries(level))

    def _summaries(self, level: float) -> pd.DataFrame:
        """A cell's error and its interval allow for the coefficients' own."""
        limits.require_level(level)
        means, every_factor = self._means, self._factors

        def summarise(block: _Block) -> pd.DataFrame:
            factors, (first, second) = every_factor[block.rows], block.moments
            ends = [block.wide.quantile((1 + side * level) / 2) for side in (-1, 1)]
            lower, upper = self._scaled(np.column_stack(ends), factors[:, None]).T
            if self.family.discrete:
                effort = self.terms.effort[block.rows]
                lower, upper = np.round(effort * [lower, upper]) / effort
            return pd.DataFrame(
                {
                    "mean": np.minimum(means[block.rows], self.family.limit),
                    "se": factors * np.sqrt(np.maximum(second - first**2, 0.0)),
                    "lower": lower,
                    "upper": upper,
                    "zero_probability": block.forecast.zero_probability,
                }
            )

        return pd.concat(for_each(summarise, self._blocks), ignore_index=True)

    def _extremes_kept(self, draws: int, level: float | None) -> None:
        return None

    def _estimates(
        self, tally: Tally, drawn: Array, level: float
    ) -> tuple[pd.DataFrame, Array, Array]:
        region, cells = self.region, self._summaries(level)
        drawn = np.maximum(drawn - region.known, 0.0)
        drawn *= self._scales(drawn[:, region.wholes])[:, region.part_of]
        most = self.family.limit * np.maximum(region.weights.sum(axis=1), 1e-300)
        expected = region.weights @ cells["mean"].to_numpy()
        return cells, expected + region.known, np.minimum(drawn, most) + region.known
