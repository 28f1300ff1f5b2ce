"""A fitted copula, and all that can be asked of it."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from krigeflow import columns, limits, slips, streams, typed_tables
from krigeflow.arrays import Array
from krigeflow.copula import estimation
from krigeflow.copula.likelihood import CopulaLikelihood
from krigeflow.copula.parameters import parameter_table
from krigeflow.copula.prediction import CalibratedPrediction, Posterior, Prediction
from krigeflow.copula.totals import Totals
from krigeflow.fitted import Fit
from krigeflow.margins import MarginFit
from krigeflow.problems import Flag, InputError, Note, flag_codes
from krigeflow.solvers import Covariance
from krigeflow.survey.design import Sampling
from krigeflow.zones import Region, double_counting

if TYPE_CHECKING:
    from krigeflow.copula.model import CopulaModel


class CopulaFit(Fit):
    """A fitted copula. ``margins`` is its first stage, with the tables that R would print."""

    kind = "totals"

    def __init__(
        self,
        model: "CopulaModel",
        plots: pd.DataFrame,
        margins: MarginFit,
        estimate: estimation.Estimate,
        likelihood: CopulaLikelihood | None,
    ) -> None:
        self.model, self.plots, self.margins = model, plots, margins
        self.estimate, self.likelihood = estimate, likelihood
        self.posterior = Posterior(margins, likelihood, estimate, model.ceiling)
        found = (*margins.flags, *estimate.flags)
        self.flags = tuple(flag for flag in found if not isinstance(flag, Note))
        self.notes = tuple(flag for flag in found if isinstance(flag, Note))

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
        dependence = self.estimate.x[len(self.coefficients) :]
        return None if self.likelihood is None else self.likelihood.covariance(dependence)

    def describe(self) -> str:
        sample, model = self.margins.margins.sample, self.model
        dependence = "no dependence"
        if self.likelihood is not None:
            dependence = (
                f"{self.likelihood.kernel.name} kernel, {model.likelihood} likelihood, "
                f"{model.method.replace('_', '-')} fit, {self.likelihood.solver.name} solver"
            )
        return (
            f"Zero-inflated copula for '{model.response}' on {len(sample.y):,} plots "
            f"({sample.is_zero.mean():.0%} zeros): {self.margins.margins.family.name} margin, "
            f"{dependence}{', calibrated to the plots' if model.calibrated else ''}."
        )

    def parameters(self, *, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals from the working scale, within the bounds.

        A parameter that is fixed, on a bound or not identified has no standard error.
        ``variance`` and ``nugget_variance`` are the two parts of the scores' unit variance.
        """
        limits.require_level(level)
        table = parameter_table(self.margins.margins, self.model.kernel, self.estimate, level)
        return table.assign(flags=flag_codes(self.flags))

    def prediction(self, region: Region) -> Prediction:
        """The engine behind :meth:`simulate`, :meth:`predict` and :meth:`predict_totals`."""
        cells = region.cells
        limits.require_at_most(len(cells), limits.MAX_CELLS, "cells", "Use larger cells.")
        if cells.empty:
            raise InputError(f"{columns.source(cells)} has no rows to predict.")
        if not self.model.calibrated:
            return Prediction(self.posterior, region, self._points(cells))
        sampling = Sampling.of(self.model.design or {}, self.plots, region)
        return CalibratedPrediction(self.posterior, region, self._points(cells), sampling)

    def _points(self, table: pd.DataFrame) -> Array:
        return self.model.coordinates.points(table, around=self.plots)

    def flags_at(self, cells: pd.DataFrame, *, count_plots: bool = False) -> tuple[Flag, ...]:
        """The fit's flags, and those that a total over these cells adds."""
        model = self.model
        flags = self.flags + slips.check_targets(
            cells, self.plots, model.coordinates, model.covariates
        )
        if count_plots:
            flags += double_counting(self._points(self.plots), self._points(cells))
        terms = self.margins.margins.sample.terms_at(cells)
        hurdle = self.margins.margins.hurdle(self.coefficients, terms)
        held = self.posterior.hurdle(terms).location < hurdle.location
        rows = cells.index[held & (hurdle.zero_probability < 0.95)]
        if rows.empty:
            return flags
        message = (
            f"The covariates of {len(rows):,} cells (the first is row {rows[0]} of "
            f"{columns.source(cells)}) lead to typical amounts above {self.model.ceiling:g} times "
            "the largest that was measured, and they are held to that. Check those covariates, "
            "or raise 'ceiling' if such amounts are real."
        )
        return (*flags, Flag("ceiling", message))

    def simulate(self, cells: pd.DataFrame, *, draws: int, rng: np.random.Generator) -> Array:
        """Joint draws of the cells' amounts, with the parameters' uncertainty: cells × draws."""
        draws = limits.whole(draws, "draws")
        limits.require_memory(16.0 * len(cells) * draws, "So many draws", "Use predict_totals.")
        groups = self.prediction(self.region(cells)).groups(draws, streams.generator(rng))
        return np.hstack([group.amounts for group in groups])

    def region(
        self,
        cells: pd.DataFrame,
        *,
        zones: str | None = None,
        weight: float | str = 1.0,
        count_plots: bool = False,
    ) -> Region:
        """How the cells, and perhaps the plots, add up to zones."""
        columns.require(cells, self.model.coordinates.names)
        sample = self.margins.margins.sample
        counted = (self.plots, sample.y / sample.terms.effort) if count_plots else None
        return Region(cells, zones=zones, weight=weight, counted=counted)

    def predict_totals(
        self,
        cells: pd.DataFrame,
        *,
        zones: str | None = None,
        weight: float | str = 1.0,
        count_plots: bool = False,
        draws: int = 1000,
        level: float = 0.95,
        rng: np.random.Generator,
    ) -> Totals:
        """The sum of ``weight`` × amount over the cells, for the region and for each zone.

        With ``count_plots`` the plots are units of the region too, and their amounts are added.
        """
        draws = limits.whole(draws, "draws")
        region = self.region(cells, zones=zones, weight=weight, count_plots=count_plots)
        prediction = self.prediction(region)
        groups = prediction.groups(draws, streams.generator(rng))
        tally = prediction.tally(groups, draws=draws, level=level)
        flags = self.flags_at(cells, count_plots=count_plots)
        return prediction.totals([tally], level=level, flags=flags)

    def predict(
        self,
        cells: pd.DataFrame,
        *,
        draws: int = 1000,
        level: float = 0.95,
        rng: np.random.Generator,
    ) -> pd.DataFrame:
        """Each cell's ``mean``, ``se``, ``lower``, ``upper`` and ``zero_probability``."""
        prediction, draws = self.prediction(self.region(cells)), limits.whole(draws, "draws")
        if isinstance(prediction, CalibratedPrediction):
            return prediction.cells(level).set_index(cells.index)
        return self.predict_totals(cells, draws=draws, level=level, rng=rng).cells

    def naive_amounts(self, cells: pd.DataFrame) -> Array:
        """The back-transform of the kriged scores, which does not work: F⁻¹(Φ(E z)) ≠ E y."""
        terms = self.margins.margins.sample.terms_at(cells)
        return self.posterior.forecast(terms, self._points(cells))[0].quantile(0.5)

    def to_dict(self) -> dict[str, Any]:
        jitter = None if self.likelihood is None else self.likelihood.jitter
        return {
            "model": self.model.to_dict(),
            "plots": typed_tables.pack(self.plots),
            "margins": self.margins.to_dict(),
            "jitter": None if jitter is None else jitter.tolist(),
            "estimate": self.estimate.x.tolist(),
            "covariance": self.estimate.covariance.tolist(),
            "log_likelihood": self.log_likelihood,
            "flags": [vars(flag) for flag in self.estimate.flags if flag not in self.notes],
            "notes": [vars(note) for note in self.notes],
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        from krigeflow.copula.model import CopulaModel

        model = CopulaModel.from_dict(stored["model"])
        plots = typed_tables.unpack(stored["plots"])
        margins = model.margin_model.restore(plots, stored["margins"])
        jitter = None if stored["jitter"] is None else np.array(stored["jitter"])
        likelihood = model.likelihood_of(plots, margins, jitter)
        estimate = estimation.Estimate(
            np.array(stored["estimate"]),
            np.array(stored["covariance"]),
            (likelihood or margins.margins).box,
            stored["log_likelihood"],
            (
                *(Flag(**flag) for flag in stored["flags"]),
                *(Note(**note) for note in stored.get("notes", ())),
            ),
        )
        return cls(model, plots, margins, estimate, likelihood)
