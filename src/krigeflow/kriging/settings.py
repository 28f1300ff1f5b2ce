"""The settings of a kriging model, and the checks of its data."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from krigeflow import formulas
from krigeflow.field.kernels import Exponential, Kernel, as_kernel, make_kernel
from krigeflow.field.locations import Locations
from krigeflow.field.solvers import SolverName, choose_solver
from krigeflow.field.structures import Structure, as_structure, changing_terms, require_variance
from krigeflow.field.terms import Covariance, Term
from krigeflow.field.times import Times
from krigeflow.field.transform import BoxCox, make_transform
from krigeflow.field.trend import Trend
from krigeflow.geometry import Coordinates, as_coordinates
from krigeflow.kriging.held import VARIANCES, Held
from krigeflow.kriging.likelihood import Likelihood
from krigeflow.problems import InputError
from krigeflow.support import columns, limits
from krigeflow.support.arrays import Array, is_number

_MAX_STRUCTURES = 4


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What ``KrigingModel`` takes, which describes each field."""

    response: str
    coordinates: Coordinates = field(default_factory=Coordinates)
    trend: str = "1"
    coefficients: Mapping[str, float] = field(default_factory=dict)
    kernel: Kernel = field(default_factory=Exponential)
    variance: float | None = None
    structures: Sequence[Structure] = ()
    nugget_variance: float | None = None
    nugget_ratio: float | None = None
    noise: str | None = None
    transform: str | Mapping[str, float] | None = None
    time: str | None = None
    over_time: str = "independent"
    changing: Structure | None = None
    correlation: float | None = None
    method: Literal["ml", "reml"] = "ml"
    solver: SolverName = "auto"
    neighbours: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "coordinates", as_coordinates(self.coordinates))
        object.__setattr__(self, "kernel", as_kernel(self.kernel))
        if not isinstance(self.structures, list | tuple) or len(self.structures) > _MAX_STRUCTURES:
            raise InputError(f"'structures' must be a list of at most {_MAX_STRUCTURES}.")
        object.__setattr__(self, "structures", tuple(map(as_structure, self.structures)))
        if self.changing is not None:
            object.__setattr__(self, "changing", as_structure(self.changing))
        if self.method not in ("ml", "reml"):
            raise InputError(f"'method' is '{self.method}', but must be ml or reml.")
        if self.structures and (self.kernel != Exponential() or self.variance is not None):
            raise InputError("With 'structures', give each kernel and variance in its structure.")
        make_transform(self.transform)
        self._check_variances()
        if not isinstance(self.coefficients, Mapping) or not all(
            is_number(value) and np.isfinite(value) for value in self.coefficients.values()
        ):
            raise InputError("'coefficients' must be finite numbers, as in {'Intercept': 280}.")
        if isinstance(self.response, str) and self.response in self.covariates:
            raise InputError(f"The trend '{self.trend}' must not use the response.")

    def _check_variances(self) -> None:
        held = {name: value for name in VARIANCES if (value := getattr(self, name)) is not None}
        for name, value in held.items():
            require_variance(name, value)
        if self.nugget_ratio is not None and not self.held.relative:
            raise InputError(
                "'nugget_ratio' is for one structure, without 'noise' or a field that changes "
                "with time. Hold 'nugget_variance' instead."
            )
        if self.held.field.terms[0].variance is not None:
            if self.nugget_variance is not None and self.nugget_ratio is not None:
                raise InputError(
                    "Hold at most two of 'variance', 'nugget_variance' and 'nugget_ratio': "
                    "any two settle the third."
                )
        elif len({value == 0 for value in held.values()}) > 1:
            raise InputError("If 'nugget_variance' or 'nugget_ratio' is zero, so is the other.")

    @property
    def covariates(self) -> list[str]:
        """The columns that the trend uses."""
        return formulas.variables(self.trend)

    @property
    def used_columns(self) -> list[str]:
        """Every column of the sites that the model reads."""
        extra = [name for name in (self.noise, self.time) if name is not None]
        return [*self.coordinates.names, self.response, *self.covariates, *extra]

    @property
    def box_cox(self) -> BoxCox | None:
        """The transform, if there is one."""
        return make_transform(self.transform)

    @property
    def _changes(self) -> bool:
        return self.time is not None and self.over_time != "none"

    @property
    def held(self) -> Held:
        """The terms of the covariance, with what is known of them."""
        parts = self.structures or [Structure(self.kernel, self.variance)]
        terms = [
            Term(part.kernel, part.variance, name=f"structure{k}" if len(parts) > 1 else "")
            for k, part in enumerate(parts, start=1)
        ]
        terms += changing_terms(
            parts[0].kernel, self.time, self.over_time, self.changing, self.correlation
        )
        noisy = self.noise is not None
        return Held(Covariance(tuple(terms)), self.nugget_variance, self.nugget_ratio, noisy)

    def modelled(self, sites: pd.DataFrame) -> Array:
        """The response on the scale of the model."""
        if transform := self.box_cox:
            return transform.forward(sites, self.response)
        return columns.numbers(sites, self.response)

    def likelihood(self, sites: pd.DataFrame) -> Likelihood:
        """The likelihood of these sites."""
        trend = self.checked_trend(sites)
        solver = choose_solver(self._locate(sites, trend), self.solver, neighbours=self.neighbours)
        jacobian = 0.0
        if transform := self.box_cox:
            jacobian = transform.log_jacobian(columns.numbers(sites, self.response))
        restricted = self.method == "reml"
        return Likelihood(solver, trend, self.held, restricted, self._noise(sites), jacobian)

    def _locate(self, sites: pd.DataFrame, trend: Trend) -> Locations:
        return Locations(
            self.coordinates.points(sites), trend.times.of(sites) if trend.times else None
        )

    def _noise(self, sites: pd.DataFrame) -> Array:
        if self.noise is None:
            return np.zeros(len(sites))
        noise = columns.numbers(sites, self.noise)
        columns.reject(sites, self.noise, noise < 0, "a variance cannot be negative.")
        return noise

    def checked_trend(self, sites: pd.DataFrame) -> Trend:
        """The trend at the sites, once they have passed every check that needs no fitting."""
        limits.require_at_most(len(sites), limits.MAX_SITES, "sites", "Split the region.")
        columns.require(sites, self.used_columns)
        if sites.empty:
            raise InputError(f"{columns.source(sites)} has no rows to fit.")
        response, held, exact = self.modelled(sites), self.held, self._noise(sites) == 0
        times = None if self.time is None else Times(sites, self.time)
        if times and len(times.numbers) == 1:
            raise InputError(
                f"{columns.source(sites)} has only one '{self.time}', {times.labels[0]}, so "
                "nothing can be learnt about time. Leave 'time' out."
            )
        trend = Trend(self.trend, sites, response, self.coefficients, times, smooths=True)
        where = self._locate(sites, trend)
        if held.estimated:
            self._require_variation(sites, response, trend)
        if held.ratio == 0:
            keys = [where.points, times.of(sites)] if times and self._changes else [where.points]
            _require_distinct(sites[exact], np.column_stack(keys)[exact])
        return trend

    def _require_variation(self, sites: pd.DataFrame, response: Array, trend: Trend) -> None:
        count, terms = len(trend.residuals), trend.terms
        unknowns = len(self.held.searched) + self.held.profiled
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

    def to_dict(self) -> dict[str, Any]:
        """The settings, as JSON values."""
        return asdict(self) | {
            "kernel": self.kernel.to_dict(),
            "structures": [each.to_dict() for each in self.structures],
            "changing": self.changing and self.changing.to_dict(),
        }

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
