"""The model that a user sets up."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from krigeflow import columns, formulas, limits, slips, streams
from krigeflow.arrays import Array
from krigeflow.copula import estimation
from krigeflow.copula.fit import CopulaFit
from krigeflow.copula.likelihood import CopulaLikelihood
from krigeflow.geometry import Coordinates, as_coordinates
from krigeflow.kernels import Exponential, Kernel, as_kernel, make_kernel
from krigeflow.margins import MarginFit, MarginModel
from krigeflow.margins.fit import Estimator, MarginName
from krigeflow.problems import Flag, InputError
from krigeflow.solvers import SolverName, choose_solver
from krigeflow.survey import design as designs


@dataclass(frozen=True, kw_only=True)
class CopulaModel:
    """Zero-inflated amounts whose normal scores form a Gaussian field.

    The scores of two plots have correlation ``spatial_share`` × ``kernel`` (the talk's α_N and
    α_R); ``kernel=None`` makes the plots independent.

    Attributes:
        response: The column of amounts.
        zero: The formula for the logit of the probability of a zero.
        positive: The formula for the positive amounts.
        margin: Their family; ``"auto"`` is the generalised gamma, or the plain estimator's
            choice by AIC.
        effort: A column of areas or efforts, whose logarithm is an offset in the positive part.
            Predictions are then for one unit of effort.
        standardise: Centre and scale numeric covariates by the plots' own means and scales.
        likelihood: ``"censored"`` treats a zero exactly; ``"jittered"`` spreads the zeros at
            random, which weakens the dependence.
        method: ``"joint"`` fits everything at once; ``"two_stage"`` fits the margins first.
        ceiling: No cell's typical positive amount exceeds this multiple of the largest measured
            one. Without it, a log link explodes at cells unlike any plot with a positive amount.
        estimator: ``"calibrated"`` shrinks the slopes and ties the predictions to the plots.
            ``"plain"`` does neither, and is the default with the talk's jittered likelihood.
        design: ``{"strata": column}`` or ``{"weights": column}``, where plots do not count alike.
    """

    response: str
    coordinates: Coordinates = field(default_factory=Coordinates)
    zero: str = "1"
    positive: str = "1"
    margin: MarginName = "auto"
    effort: str | None = None
    standardise: bool = True
    kernel: Kernel | None = field(default_factory=Exponential)
    likelihood: Literal["censored", "jittered"] = "censored"
    method: Literal["joint", "two_stage"] = "joint"
    ceiling: float | None = 2.0
    solver: SolverName = "auto"
    neighbours: int | None = None
    estimator: Estimator | None = None
    design: Mapping[str, str] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "coordinates", as_coordinates(self.coordinates))
        if self.kernel is not None:
            object.__setattr__(self, "kernel", as_kernel(self.kernel))
        object.__setattr__(self, "design", designs.checked(self.design))
        choices = {"likelihood": ("censored", "jittered"), "method": ("joint", "two_stage")}
        if self.estimator is not None:
            choices["estimator"] = ("calibrated", "plain")
        for name, allowed in choices.items():
            if (value := getattr(self, name)) not in allowed:
                raise InputError(f"'{name}' is '{value}', but must be {' or '.join(allowed)}.")
        if self.ceiling is not None and not self.ceiling >= 1:
            raise InputError(f"'ceiling' is {self.ceiling}, but must be at least 1.")

    @property
    def calibrated(self) -> bool:
        """Whether the estimator is the calibrated one."""
        return self.estimator == "calibrated" or not (
            self.estimator or self.likelihood == "jittered"
        )

    @property
    def margin_model(self) -> MarginModel:
        """The margins' part of this model."""
        shared = {f.name: getattr(self, f.name) for f in fields(MarginModel)}
        shared["estimator"] = "calibrated" if self.calibrated else "plain"
        return MarginModel(**shared)

    @property
    def covariates(self) -> list[str]:
        """The columns that the two formulas use."""
        return formulas.variables(self.zero, self.positive)

    @property
    def columns(self) -> list[str]:
        """Every column that the model needs of the plots."""
        names = [self.response, *self.coordinates.names, *self.covariates, self.effort]
        names += (self.design or {}).values()
        return [name for name in dict.fromkeys(names) if name is not None]

    def fit(
        self,
        plots: pd.DataFrame,
        *,
        rng: np.random.Generator | None = None,
        margins: MarginFit | None = None,
    ) -> CopulaFit:
        """Maximise the likelihood. Only the jittered one is random, and needs ``rng``.

        ``margins`` is the first stage, where it has been fitted already.
        """
        columns.require(plots, [self.response, *self.covariates, *(self.design or {}).values()])
        limits.require_at_most(len(plots), limits.MAX_SITES, "plots", "Split the region.")
        jitter = None
        if self.likelihood == "jittered" and self.kernel is not None:
            if rng is None:
                raise InputError("The jittered likelihood is random: pass a generator as 'rng'.")
            jitter = streams.generator(rng).uniform(size=len(plots))
        doubts = slips.check_sites(plots, self.coordinates, [self.response])
        if margins is None:
            plots = formulas.unmarked(plots)
            margins = self.margin_model.fit(plots)
        likelihood = self.likelihood_of(plots, margins, jitter)
        if likelihood is None:
            estimate = estimation.estimate_independent(margins)
        elif self.method == "joint":
            estimate = estimation.estimate_joint(likelihood, margins)
        else:
            estimate = estimation.estimate_two_stage(likelihood, margins)
        found = estimate.flags
        if not self.calibrated:
            # With nothing to correct the model, any strain in its fit may bear on the total.
            found = tuple(Flag(**vars(flag)) for flag in found)
        estimate = replace(estimate, flags=(*doubts, *found))
        return CopulaFit(self, plots.copy(), margins, estimate, likelihood)

    def likelihood_of(
        self, plots: pd.DataFrame, margins: MarginFit, jitter: Array | None
    ) -> CopulaLikelihood | None:
        """The likelihood of these plots; none for a model without dependence."""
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
