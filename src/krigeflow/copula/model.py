"""The model that a user sets up, and the fit that it returns."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from krigeflow import columns, formulas, limits
from krigeflow.arrays import Array
from krigeflow.copula import estimation
from krigeflow.copula.bootstrap import Bootstrap
from krigeflow.copula.likelihood import CopulaLikelihood
from krigeflow.copula.parameters import parameter_table
from krigeflow.copula.totals import Totals, summarise, tally_draws
from krigeflow.fitted import Fit, table_to_dict
from krigeflow.geometry import Coordinates
from krigeflow.kernels import Exponential, Kernel, make_kernel
from krigeflow.margins import Hurdle, MarginFit, MarginModel
from krigeflow.problems import Flag, InputError, flag_codes
from krigeflow.solvers import Covariance, SolverName, choose_solver
from krigeflow.zones import Region


@dataclass(frozen=True, kw_only=True)
class CopulaModel:
    """Zero-inflated amounts whose normal scores form a Gaussian field.

    The scores of two plots have correlation ``spatial_share`` × ``kernel`` (the talk's α_N and
    α_R); ``kernel=None`` makes the plots independent.

    Attributes:
        response: The column of amounts.
        zero: The formula for the logit of the probability of a zero.
        positive: The formula for the positive amounts.
        margin: Their family; ``"auto"`` chooses by AIC.
        effort: A column of areas or efforts, whose logarithm is an offset in the positive part.
            Predictions are then for one unit of effort.
        standardise: Centre and scale numeric covariates by the plots' own means and scales.
        likelihood: ``"censored"`` treats a zero exactly; ``"jittered"`` spreads the zeros at
            random, which weakens the dependence.
        method: ``"joint"`` fits everything at once; ``"two_stage"`` fits the margins first.
        ceiling: No cell's typical positive amount exceeds this multiple of the largest measured
            one. Without it, a log link explodes at cells unlike any plot with a positive amount.
    """

    response: str
    coordinates: Coordinates = field(default_factory=Coordinates)
    zero: str = "1"
    positive: str = "1"
    margin: Literal["auto", "lognormal", "gamma", "box_cox"] = "auto"
    effort: str | None = None
    standardise: bool = True
    kernel: Kernel | None = field(default_factory=Exponential)
    likelihood: Literal["censored", "jittered"] = "censored"
    method: Literal["joint", "two_stage"] = "joint"
    ceiling: float | None = 2.0
    solver: SolverName = "auto"
    neighbours: int | None = None

    def __post_init__(self) -> None:
        choices = {"likelihood": ("censored", "jittered"), "method": ("joint", "two_stage")}
        for name, allowed in choices.items():
            if (value := getattr(self, name)) not in allowed:
                raise InputError(f"'{name}' is '{value}', but must be {' or '.join(allowed)}.")
        if self.ceiling is not None and not self.ceiling >= 1:
            raise InputError(f"'ceiling' is {self.ceiling}, but must be at least 1.")

    @property
    def margin_model(self) -> MarginModel:
        """The margins' part of this model."""
        return MarginModel(**{f.name: getattr(self, f.name) for f in fields(MarginModel)})

    @property
    def covariates(self) -> list[str]:
        """The columns that the two formulas use."""
        return formulas.variables(self.zero, self.positive)

    @property
    def columns(self) -> list[str]:
        """Every column that the model needs of the plots."""
        names = [self.response, *self.coordinates.names, *self.covariates, self.effort]
        return [name for name in dict.fromkeys(names) if name is not None]

    def fit(
        self,
        plots: pd.DataFrame,
        *,
        rng: np.random.Generator | None = None,
        margins: MarginFit | None = None,
    ) -> "CopulaFit":
        """Maximise the likelihood. Only the jittered one is random, and needs ``rng``.

        ``margins`` is the first stage, where it has been fitted already.
        """
        limits.require_at_most(len(plots), limits.MAX_SITES, "plots", "Split the region.")
        jitter = None
        if self.likelihood == "jittered" and self.kernel is not None:
            if rng is None:
                raise InputError("The jittered likelihood is random: pass a generator as 'rng'.")
            jitter = rng.uniform(size=len(plots))
        self.coordinates.values(plots)
        margins = margins or self.margin_model.fit(plots)
        likelihood = self._likelihood(plots, margins, jitter)
        if likelihood is None:
            estimate = estimation.estimate_independent(margins)
        elif self.method == "joint":
            estimate = estimation.estimate_joint(likelihood, margins)
        else:
            estimate = estimation.estimate_two_stage(likelihood, margins)
        return CopulaFit(self, plots.copy(), margins, estimate, likelihood)

    def _likelihood(
        self, plots: pd.DataFrame, margins: MarginFit, jitter: Array | None
    ) -> CopulaLikelihood | None:
        if self.kernel is None:
            return None
        points = self.coordinates.points(plots)
        solver = choose_solver(points, self.solver, neighbours=self.neighbours)
        return CopulaLikelihood(margins.margins, self.kernel, solver, jitter)

    def to_dict(self) -> dict[str, Any]:
        """The settings, as JSON values."""
        return asdict(self) | {"kernel": self.kernel and self.kernel.to_dict()}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The inverse of :meth:`to_dict`."""
        parts: dict[str, Any] = {
            "coordinates": Coordinates(**stored["coordinates"]),
            "kernel": stored["kernel"] and make_kernel(**stored["kernel"]),
        }
        return cls(**(stored | parts))


class CopulaFit(Fit):
    """A fitted copula. ``margins`` is its first stage, with the tables that R would print."""

    kind = "totals"

    def __init__(
        self,
        model: CopulaModel,
        plots: pd.DataFrame,
        margins: MarginFit,
        estimate: estimation.Estimate,
        likelihood: CopulaLikelihood | None,
    ) -> None:
        self.model, self.plots, self.margins = model, plots, margins
        self.estimate, self.likelihood = estimate, likelihood
        self.flags = (*margins.flags, *estimate.flags)

    @property
    def log_likelihood(self) -> float:
        """The maximum, on the scale of the amounts."""
        return self.estimate.log_likelihood

    @property
    def coefficients(self) -> Array:
        """The margins' part of the estimate."""
        return self.estimate.x[: len(self.margins.coefficients)]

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
            f"{dependence}."
        )

    def parameters(self, *, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals from the working scale, within the bounds.

        A parameter that is fixed, on a bound or not identified has no standard error.
        ``variance`` and ``nugget_variance`` are the two parts of the scores' unit variance.
        """
        table = parameter_table(self.margins.margins, self.model.kernel, self.estimate, level)
        return table.assign(flags=flag_codes(self.flags))

    def bootstrap(self, cells: pd.DataFrame, rng: np.random.Generator) -> Bootstrap:
        """The engine behind :meth:`simulate` and :meth:`predict_totals`."""
        limits.require_at_most(len(cells), limits.MAX_CELLS, "cells", "Use larger cells.")
        if cells.empty:
            raise InputError(f"{columns.source(cells)} has no rows to predict.")
        return Bootstrap(
            self.margins.margins,
            self.likelihood,
            self.estimate,
            terms=self.margins.margins.sample.terms_at(cells),
            points=self.model.coordinates.points(cells, around=self.plots),
            ceiling=self._ceiling,
            rng=rng,
        )

    @property
    def _ceiling(self) -> float:
        return (self.model.ceiling or np.inf) * self.margins.margins.sample.densities.max()

    def _hurdle_at(self, cells: pd.DataFrame) -> Hurdle:
        margins = self.margins.margins
        return margins.hurdle(self.coefficients, margins.sample.terms_at(cells))

    def flags_at(self, cells: pd.DataFrame) -> tuple[Flag, ...]:
        """The fit's flags, and one more if the ceiling holds back cells that matter."""
        hurdle = self._hurdle_at(cells)
        held = hurdle.capped(self._ceiling).location < hurdle.location
        rows = cells.index[held & (hurdle.zero_probability < 0.95)]
        if rows.empty:
            return self.flags
        message = (
            f"The covariates of {len(rows):,} cells (the first is row {rows[0]} of "
            f"{columns.source(cells)}) lead to typical amounts above {self.model.ceiling:g} times "
            "the largest that was measured, and they are held to that. Check those covariates, "
            "or raise 'ceiling' if such amounts are real."
        )
        return (*self.flags, Flag("ceiling", message))

    def simulate(self, cells: pd.DataFrame, *, draws: int, rng: np.random.Generator) -> Array:
        """Joint draws of the cells' amounts, with the parameters' uncertainty: cells × draws."""
        limits.require_memory(16.0 * len(cells) * draws, "So many draws", "Use predict_totals.")
        return np.hstack([group.amounts for group in self.bootstrap(cells, rng).groups(draws)])

    def region(
        self,
        cells: pd.DataFrame,
        *,
        zones: str | None = None,
        weight: float | str = 1.0,
        count_plots: bool = False,
    ) -> Region:
        """How the cells, and perhaps the plots, add up to zones."""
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
        region = self.region(cells, zones=zones, weight=weight, count_plots=count_plots)
        tally = tally_draws(self.bootstrap(cells, rng), region, draws=draws, level=level)
        return summarise([tally], region, level=level, flags=self.flags_at(cells))

    def predict(
        self,
        cells: pd.DataFrame,
        *,
        draws: int = 1000,
        level: float = 0.95,
        rng: np.random.Generator,
    ) -> pd.DataFrame:
        """Each cell's ``mean``, ``se``, ``lower``, ``upper`` and ``zero_probability``."""
        return self.predict_totals(cells, draws=draws, level=level, rng=rng).cells

    def naive_amounts(self, cells: pd.DataFrame) -> Array:
        """The back-transform of the kriged scores, which does not work: F⁻¹(Φ(E z)) ≠ E y."""
        scores = np.zeros(len(cells))
        if self.likelihood is not None:
            field = self.likelihood.field(self.estimate.x)
            points = self.model.coordinates.points(cells, around=self.plots)
            scores = field.factor.predict(field.values[:, None], points).mean[:, 0]
        return self._hurdle_at(cells).capped(self._ceiling).amounts(scores)

    def to_dict(self) -> dict[str, Any]:
        jitter = None if self.likelihood is None else self.likelihood.jitter
        return {
            "model": self.model.to_dict(),
            "plots": table_to_dict(self.plots),
            "source": columns.source(self.plots),
            "rows": self.plots.index.tolist(),
            "margins": self.margins.to_dict(),
            "jitter": None if jitter is None else jitter.tolist(),
            "estimate": self.estimate.x.tolist(),
            "covariance": self.estimate.covariance.tolist(),
            "log_likelihood": self.log_likelihood,
            "flags": [vars(flag) for flag in self.estimate.flags],
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        model = CopulaModel.from_dict(stored["model"])
        plots = pd.DataFrame(stored["plots"], index=stored["rows"])
        plots.attrs["source"] = stored["source"]
        margins = model.margin_model.restore(plots, stored["margins"])
        jitter = None if stored["jitter"] is None else np.array(stored["jitter"])
        likelihood = model._likelihood(plots, margins, jitter)
        estimate = estimation.Estimate(
            np.array(stored["estimate"]),
            np.array(stored["covariance"]),
            (likelihood or margins.margins).box,
            stored["log_likelihood"],
            tuple(Flag(**flag) for flag in stored["flags"]),
        )
        return cls(model, plots, margins, estimate, likelihood)
