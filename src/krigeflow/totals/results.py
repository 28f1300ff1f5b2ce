"""A fitted copula, and all that can be asked of it."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from krigeflow.field.solvers import Covariance
from krigeflow.formulas import penalties
from krigeflow.problems import Flag, InputError, Note, flag_codes
from krigeflow.saving import typed_tables
from krigeflow.saving.fitted import Fit
from krigeflow.support import columns, limits, streams
from krigeflow.support.arrays import Array
from krigeflow.survey import slips
from krigeflow.survey.periods import RegionOverTime, periods
from krigeflow.survey.zones import Region, double_counting, weighing
from krigeflow.totals.fitting import estimation
from krigeflow.totals.fitting.likelihood import CopulaLikelihood
from krigeflow.totals.fitting.parameters import parameter_table
from krigeflow.totals.fitting.settings import Settings
from krigeflow.totals.margins import MarginFit
from krigeflow.totals.margins.catchability import reference_note, refuse_counted_plots
from krigeflow.totals.planning import Planner
from krigeflow.totals.predicting.calibrated_estimator import CalibratedEstimator
from krigeflow.totals.predicting.effects import effects
from krigeflow.totals.predicting.estimator import Estimator
from krigeflow.totals.predicting.plain_estimator import PlainEstimator
from krigeflow.totals.predicting.posterior import Posterior
from krigeflow.totals.predicting.zone_table import Totals

When = Sequence[Any] | None

_TERMS = {
    "changing": "a field that changes with time",
    "plot": "a lasting effect of each plot",
    "group": "an effect of each group",
}


def whole_numbers(amounts: Array, rng: np.random.Generator) -> Array:
    """Counts that calibration or effort has scaled (cells × draws), rounded systematically.

    That keeps each cell's mean, and each draw's total to within one.
    """
    sums = np.cumsum(amounts, axis=0) + rng.uniform(1e-6, 1 - 1e-6, amounts.shape[1])
    return np.diff(np.floor(sums), axis=0, prepend=0.0)


class Results(Fit):
    """What a fit offers. Cells without a time stand for all ``times``: by default the plots'."""

    kind = "totals"
    _calibrated: ClassVar[type[Estimator]] = CalibratedEstimator

    def __init__(
        self,
        model: Settings,
        plots: pd.DataFrame,
        margins: MarginFit,
        estimate: estimation.Estimate,
        likelihood: CopulaLikelihood | None,
    ) -> None:
        self.model, self.plots, self.margins = model, plots, margins
        self.estimate, self.likelihood = estimate, likelihood
        self.posterior = Posterior(margins, likelihood, estimate, model.ceiling)
        found = dict.fromkeys(
            [*margins.flags, *model.confounding(margins.margins.sample, plots), *estimate.flags]
        )
        self.flags = tuple(flag for flag in found if not isinstance(flag, Note))
        self.notes = tuple(flag for flag in found if isinstance(flag, Note))
        self.notes += tuple(reference_note(margins.margins.sample.designs[1]))
        if (
            model.margin == "auto"
            and model.calibrated
            and model.zero
            and margins.margins.sample.whole
        ):
            self.notes += (margins.choice(),)

    @property
    def log_likelihood(self) -> float:
        """The maximum, on the scale of the amounts."""
        return self.estimate.log_likelihood

    @property
    def coefficients(self) -> Array:
        """The margins' part of the estimate."""
        return self.posterior.coefficients

    @property
    def covariance(self) -> Covariance | None:
        """The fitted dependence of the scores, if the model has one."""
        return self.likelihood.covariance(self.posterior.dependence) if self.likelihood else None

    @property
    def standardised_plots(self) -> pd.DataFrame:
        """The plots with the amounts that the reference catchability would have measured."""
        if not self.model.catchability_columns:
            return self.plots
        return self.plots.assign(**{self.model.response: self.posterior.standardised.y})

    def describe(self) -> str:
        sample, model = self.margins.margins.sample, self.model
        parts = [f"{self.margins.margins.family.name.replace('_', ' ')} margin"]
        if self.likelihood is None:
            parts.append("no dependence")
        else:
            terms = self.likelihood.dependence.template.terms
            parts += [f"{model.kernel.name} kernel"] if model.kernel else []
            parts += [_TERMS[term.name] for term in terms if term.name]
            parts += [
                f"{model.likelihood} likelihood",
                f"{model.method.replace('_', '-')} fit",
                f"{self.likelihood.solver.name} solver",
            ]
        parts += ["calibrated to the plots"] if model.calibrated else []
        when = f" at {len(sample.times.numbers)} times" if sample.times else ""
        return (
            f"Zero-inflated copula for '{model.response}' on {len(sample.y):,} plots{when} "
            f"({sample.is_zero.mean():.0%} zeros): {', '.join(parts)}."
        )

    def parameters(self, *, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals from the working scale, within the bounds.

        A parameter that is fixed, on a bound or not identified has no standard error.
        The variances, with the nugget's, are the parts of the scores' unit variance.
        The ``aic`` counts shrunk slopes, smooths and random levels by their effective degrees of
        freedom. A smooth has its ``edf`` in place of its coefficients.
        """
        limits.require_level(level)
        dependence = self.likelihood.dependence if self.likelihood else None
        count = len(self.estimate.x) - self.margins.shrunk_away
        table = parameter_table(self.margins.margins, dependence, self.estimate, level, count)
        if blocks := self.margins.blocks:
            hidden = penalties.unreported(self.margins.margins.sample.penalties)
            added = pd.DataFrame({"parameter": list(blocks), "estimate": list(blocks.values())})
            own, rest = table[: len(self.coefficients)], table[len(self.coefficients) :]
            table = pd.concat([own.drop(index=hidden), added, rest], ignore_index=True)
        return table.assign(flags=flag_codes(self.flags))

    def effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each covariate's ``effect`` on the ``zero_probability``, the ``amount`` and the ``mean``.

        A row has a ``covariate`` at a ``value`` or a ``label``, with the others at their averages,
        and the ``estimate`` between ``lower`` and ``upper``. ``by`` names the level of a factor
        that has a curve of its own. These are the margins' own, without the field or calibration.
        """
        return effects(self.posterior, self.plots, self.model.time, level)

    def prediction(self, region: Region, effort: Array | None = None) -> Estimator:
        """The estimator behind :meth:`simulate`, :meth:`predict` and :meth:`predict_totals`."""
        limits.require_at_most(len(region.cells), limits.MAX_CELLS, "cells", "Use larger cells.")
        kind = self._calibrated if self.model.calibrated else PlainEstimator
        return kind(self.model, self.plots, self.posterior, region, effort)

    def flags_at(self, cells: pd.DataFrame, *, count_plots: bool = False) -> tuple[Flag, ...]:
        """The fit's flags, and those that a total over these cells adds."""
        return self.flags_in(self.region(cells, count_plots=count_plots))

    def flags_in(self, region: Region) -> tuple[Flag, ...]:
        """The same for a region that is already made."""
        model, times = self.model, self.margins.margins.sample.times
        cells = weighing(region.cells, region.weight)
        covariates = [name for name in model.covariates if name != model.time]
        flags = self.flags + slips.check_targets(
            cells, self.plots, model.coordinates, covariates, time=model.time
        )
        if times is not None and isinstance(region, RegionOverTime):
            flags += times.unsurveyed(region.cells) + region.flags
        for part, rows in zip(region.parts, periods(region, times, self.plots), strict=True):
            if part.counted is not None and len(part.cells):
                places = model.coordinates.points(part.cells, around=self.plots)
                flags += double_counting(model.coordinates.points(self.plots)[rows], places)
        return (*dict.fromkeys(flags), *self._held_back(cells))

    def _held_back(self, cells: pd.DataFrame) -> tuple[Flag, ...]:
        sample = self.margins.margins.sample
        terms = sample.terms_at(cells, sample.terms.effort.mean())
        hurdle = self.margins.margins.hurdle(self.coefficients, terms)
        held = self.posterior.hurdle(terms).location < hurdle.location
        rows = cells.index[held & (hurdle.zero_probability < 0.95)]
        if rows.empty:
            return ()
        message = (
            f"The covariates of {len(rows):,} cells (the first is row {rows[0]} of "
            f"{columns.source(cells)}) lead to typical amounts above {self.model.ceiling:g} times "
            "the largest that was measured, and they are held to that. Check those covariates, "
            "or raise 'ceiling' if such amounts are real."
        )
        return (Flag("ceiling", message),)

    def simulate(
        self, cells: pd.DataFrame, *, draws: int, rng: np.random.Generator, times: When = None
    ) -> Array:
        """Joint draws of the cells' amounts, with the parameters' uncertainty: cells × draws.

        With the same ``rng`` they add up to the draws of :meth:`predict_totals` over these cells.
        From 20,000 cells on, the calibrated estimator mirrors each field in a second draw.
        """
        return self.drawn(self.region(cells, times=times), None, draws, streams.generator(rng))

    def drawn(
        self, region: Region, effort: Array | None, draws: int, rng: np.random.Generator
    ) -> Array:
        """The draws of :meth:`simulate`, or with ``effort`` those of further plots.

        These have their own effort and their own catchability.
        """
        draws = limits.whole(draws, "draws")
        size = 16.0 * len(region.cells) * draws
        limits.require_memory(size, "So many draws", "Use predict_totals.")
        amounts = self.prediction(region, effort).amounts(draws, rng)
        if effort is not None:
            amounts *= effort[:, None]
        return whole_numbers(amounts, rng) if self.margins.margins.family.discrete else amounts

    def region(
        self,
        cells: pd.DataFrame,
        *,
        zones: str | None = None,
        weight: float | str = 1.0,
        count_plots: bool = False,
        times: When = None,
        plot_area: float | None = None,
    ) -> Region:
        """How the cells, and perhaps the plots, add up to zones."""
        columns.require(cells, self.model.coordinates.names)
        if cells.empty:
            raise InputError(f"{columns.source(cells)} has no rows to predict.")
        sample = self.margins.margins.sample
        refuse_counted_plots(self.model.catchability, count_plots=count_plots)
        counted = (self.plots, sample.y / sample.terms.effort) if count_plots else None
        if plot_area is not None and not self.model.calibrated:
            raise InputError(
                "'plot_area' needs the calibrated estimator: the plain one's cells are plots."
            )
        options: dict[str, Any] = {"zones": zones, "weight": weight, "plot_area": plot_area}
        if sample.times is not None:
            cells = sample.times.spread(cells, times, counted=count_plots)
            return RegionOverTime(cells, sample.times, counted=counted, listed=times, **options)
        if times is not None:
            raise InputError("'times' needs a model with 'time': name the plots' column of times.")
        return Region(cells, counted=counted, **options)

    def predict_totals(
        self,
        cells: pd.DataFrame,
        *,
        zones: str | None = None,
        weight: float | str = 1.0,
        count_plots: bool = False,
        times: When = None,
        plot_area: float | None = None,
        draws: int = 1000,
        level: float = 0.95,
        rng: np.random.Generator,
    ) -> Totals:
        """The sum of ``weight`` × amount over the cells, for the region and for each zone.

        With ``count_plots`` the plots are units of the region too, and their amounts are added.
        A cell varies as one plot does, or as the mean of ``weight`` ÷ ``plot_area`` plots.
        """
        draws = limits.whole(draws, "draws")
        limits.require_level(level)
        region = self.region(
            cells,
            zones=zones,
            weight=weight,
            count_plots=count_plots,
            times=times,
            plot_area=plot_area,
        )
        prediction = self.prediction(region)
        groups = prediction.groups(draws, streams.generator(rng))
        tally = prediction.tally(groups, draws=draws, level=level)
        return prediction.totals([tally], level=level, flags=self.flags_in(region))

    def predict(
        self,
        cells: pd.DataFrame,
        *,
        times: When = None,
        draws: int = 1000,
        level: float = 0.95,
        rng: np.random.Generator,
    ) -> pd.DataFrame:
        """Each cell's ``mean``, ``se``, ``lower``, ``upper`` and ``zero_probability``."""
        prediction = self.prediction(self.region(cells, times=times))
        return prediction.cells(limits.whole(draws, "draws"), level, streams.generator(rng))

    def plan(
        self, cells: pd.DataFrame, *, plots: int, rng: np.random.Generator, **demands: Any
    ) -> pd.DataFrame:
        """The next survey's plots: rows of ``cells``, with their ``design_weight``.

        The ``demands`` are ``weight``, ``zones``, ``least_in_zone``, ``permanent`` and ``skip``.
        Any flags stand by their codes in the table's ``attrs["flags"]``.
        """
        return Planner([self], cells, rng=rng, **demands).choose(plots)

    def precision(
        self,
        cells: pd.DataFrame,
        *,
        plots: int | Sequence[int],
        cv: float | None = None,
        rng: np.random.Generator,
        **demands: Any,
    ) -> pd.DataFrame:
        """The next survey's expected ``cv``, for each design and number of ``plots``."""
        return Planner([self], cells, rng=rng, **demands).precision(plots, cv)

    def naive_amounts(self, cells: pd.DataFrame) -> Array:
        """The back-transform of the kriged scores, which does not work: F⁻¹(Φ(E z)) ≠ E y."""
        at = self.prediction(self.region(cells))
        return self.posterior.forecast(at.terms, at.places).quantile(0.5) / at.terms.effort

    def to_dict(self) -> dict[str, Any]:
        jitter = None if self.likelihood is None else self.likelihood.jitter
        return {
            "model": self.model.to_dict(),
            "plots": typed_tables.pack(self.plots),
            "margins": self.margins.to_dict(),
            "jitter": None if jitter is None else jitter.tolist(),
            **self.estimate.to_dict(),
        }
