"""The model that a user sets up, and the checks of its data."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from krigeflow import columns, formulas, limits, slips
from krigeflow.arrays import Array, is_number
from krigeflow.geometry import Coordinates, as_coordinates
from krigeflow.kernels import Exponential, Kernel, as_kernel, make_kernel
from krigeflow.kriging import search
from krigeflow.kriging.fit import KrigingFit
from krigeflow.kriging.likelihood import VARIANCES, Held, Likelihood
from krigeflow.kriging.trend import Trend
from krigeflow.problems import Flag, InputError
from krigeflow.solvers import SolverName, choose_solver

_FEW_SITES = 20


@dataclass(frozen=True, kw_only=True)
class KrigingModel:
    """y = Xd + g + e: a linear trend, a Gaussian field and independent noise.

    A parameter that is ``None``, here or in the kernel, is estimated. A number holds it fixed.

    Attributes:
        response: The column of measurements.
        trend: The formula for X. ``"1"`` gives ordinary kriging, and more terms universal kriging.
        coefficients: Terms whose d is known. ``{"Intercept": mean}`` gives simple kriging.
        variance: ρ, the variance of the field, or partial sill.
        nugget_variance: σ², the variance of the noise.
        nugget_ratio: λ = σ² / ρ.
        method: Maximum likelihood, or restricted maximum likelihood.
    """

    response: str
    coordinates: Coordinates = field(default_factory=Coordinates)
    trend: str = "1"
    coefficients: Mapping[str, float] = field(default_factory=dict)
    kernel: Kernel = field(default_factory=Exponential)
    variance: float | None = None
    nugget_variance: float | None = None
    nugget_ratio: float | None = None
    method: Literal["ml", "reml"] = "ml"
    solver: SolverName = "auto"
    neighbours: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "coordinates", as_coordinates(self.coordinates))
        object.__setattr__(self, "kernel", as_kernel(self.kernel))
        if self.method not in ("ml", "reml"):
            raise InputError(f"'method' is '{self.method}', but must be ml or reml.")
        held = {name: value for name in VARIANCES if (value := getattr(self, name)) is not None}
        for name, value in held.items():
            if not (is_number(value) and 0 <= value < np.inf) or (
                name == "variance" and value == 0
            ):
                least = "above zero" if name == "variance" else "of zero or more"
                raise InputError(f"'{name}' is {value}, but must be a number {least}.")
        if len(held) == 3:
            raise InputError(
                "Hold at most two of 'variance', 'nugget_variance' and 'nugget_ratio': "
                "any two settle the third."
            )
        if "variance" not in held and len({value == 0 for value in held.values()}) > 1:
            raise InputError("If 'nugget_variance' or 'nugget_ratio' is zero, so is the other.")
        if not isinstance(self.coefficients, Mapping) or not all(
            is_number(value) and np.isfinite(value) for value in self.coefficients.values()
        ):
            raise InputError("'coefficients' must be finite numbers, as in {'Intercept': 280}.")
        if isinstance(self.response, str) and self.response in self.covariates:
            raise InputError(f"The trend '{self.trend}' must not use the response.")

    @property
    def covariates(self) -> list[str]:
        """The columns that the trend uses."""
        return formulas.variables(self.trend)

    def fit(self, sites: pd.DataFrame) -> KrigingFit:
        """Maximise the likelihood over whatever is not held."""
        doubts = slips.check_sites(sites, self.coordinates, [self.response])
        sites = formulas.unmarked(sites)
        likelihood = self.likelihood(sites)
        peak = search.find_peak(likelihood)
        flags = (*doubts, *self._doubts(likelihood), *search.doubts(peak))
        return KrigingFit(self, sites, peak.regression, flags)

    @property
    def _held(self) -> Held:
        return Held(self.kernel, self.variance, self.nugget_variance, self.nugget_ratio)

    def likelihood(self, sites: pd.DataFrame) -> Likelihood:
        """The likelihood of these sites."""
        trend, points = self.checked_trend(sites), self.coordinates.points(sites)
        solver = choose_solver(points, self.solver, neighbours=self.neighbours)
        return Likelihood(solver, trend, self._held, restricted=self.method == "reml")

    def checked_trend(self, sites: pd.DataFrame) -> Trend:
        """The trend at the sites, once they have passed every check that needs no fitting."""
        limits.require_at_most(len(sites), limits.MAX_SITES, "sites", "Split the region.")
        columns.require(sites, [self.response, *self.coordinates.names, *self.covariates])
        if sites.empty:
            raise InputError(f"{columns.source(sites)} has no rows to fit.")
        response, points = columns.numbers(sites, self.response), self.coordinates.points(sites)
        trend = Trend(self.trend, sites, response, self.coefficients)
        if self._held.estimated:
            self._require_variation(sites, response, trend)
        if self._held.ratio == 0:
            _require_distinct(sites, points)
        return trend

    def _require_variation(self, sites: pd.DataFrame, response: Array, trend: Trend) -> None:
        count, terms = trend.basis.shape
        unknowns = len(self._held.searched) + self._held.profiled
        if count < terms + unknowns:
            raise InputError(
                f"{columns.source(sites)} has only {count} sites, too few to estimate {terms} "
                f"trend terms and {unknowns} covariance parameters. Hold the covariance fixed."
            )
        if np.abs(trend.residuals).max() <= 1e-12 * np.abs(response).max():
            cause = f"is fitted exactly by the trend '{self.trend}'"
            if np.ptp(response) == 0:
                cause = f"is constant ({response[0]:g} at every site)"
            raise InputError(
                f"{columns.source(sites)}: '{self.response}' {cause}, which leaves no variation "
                "to estimate a covariance from. Check the column, or hold the covariance fixed."
            )

    def _doubts(self, likelihood: Likelihood) -> Iterator[Flag]:
        if not likelihood.held.estimated:
            return
        count, terms = likelihood.trend.basis.shape
        if count - terms < _FEW_SITES:
            yield Flag(
                "few_sites",
                f"{count} sites say little about a covariance, and the standard errors of "
                "predictions take it as known, so they are too small.",
            )

    def to_dict(self) -> dict[str, Any]:
        """The settings, as JSON values."""
        return asdict(self) | {"kernel": self.kernel.to_dict()}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The inverse of :meth:`to_dict`."""
        parts: dict[str, Any] = {
            "coordinates": Coordinates(**stored["coordinates"]),
            "kernel": make_kernel(**stored["kernel"]),
        }
        return cls(**(stored | parts))


def _require_distinct(sites: pd.DataFrame, points: Array) -> None:
    _, first, place = np.unique(points, axis=0, return_index=True, return_inverse=True)
    for row in np.flatnonzero(first[place] != np.arange(len(points)))[:1]:
        raise InputError(
            f"{columns.source(sites)}, rows {sites.index[first[place[row]]]} and "
            f"{sites.index[row]} are duplicate sites, at the same place, which a nugget of zero "
            "rules out. Allow a nugget, or average the rows of each place."
        )
