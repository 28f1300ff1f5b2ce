"""The likelihood of y ~ N(Xd, ρ(K + λI)), with d and ρ profiled out in closed form."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from krigeflow.arrays import Array
from krigeflow.kernels import Kernel, to_working
from krigeflow.kriging.trend import Trend
from krigeflow.solvers import Covariance, SingularCovarianceError, Solver

RATIO = "nugget_ratio"
VARIANCES = ("variance", "nugget_variance", RATIO)


@dataclass(frozen=True)
class Held:
    """The covariance parameters that are held fixed; ``None`` marks one to estimate."""

    kernel: Kernel
    variance: float | None = None
    nugget_variance: float | None = None
    nugget_ratio: float | None = None

    @property
    def ratio(self) -> float | None:
        """λ, where the held values settle it."""
        if self.nugget_variance == 0:
            return 0.0
        if self.nugget_variance is not None and self.variance is not None:
            return self.nugget_variance / self.variance
        return self.nugget_ratio

    @property
    def profiled(self) -> bool:
        """Whether ρ is free to take its closed form."""
        return self.variance is None and not self.nugget_variance

    @property
    def searched(self) -> tuple[str, ...]:
        """The parameters that have no closed form."""
        return (RATIO, *self.kernel.free) if self.ratio is None else self.kernel.free

    @property
    def estimated(self) -> tuple[str, ...]:
        """Every covariance parameter whose value depends on the data."""
        free = {
            "variance": self.variance is None and (self.profiled or self.ratio is None),
            "nugget_variance": self.nugget_variance is None
            and (self.ratio is None or (self.profiled and self.ratio > 0)),
        }
        return (*(name for name in free if free[name]), *self.searched)

    def holding(self, name: str, value: float) -> Self:
        """The same, with one more parameter held."""
        if name in VARIANCES:
            return replace(self, **{name: value})  # type: ignore[arg-type]
        return replace(self, kernel=replace(self.kernel, **{name: value}))


@dataclass(frozen=True)
class Likelihood:
    """The data and what is held. ``restricted`` gives the likelihood of the trend's contrasts."""

    solver: Solver
    trend: Trend
    held: Held
    restricted: bool

    @property
    def degrees_of_freedom(self) -> int:
        """The divisor of the closed form for ρ."""
        sites, terms = self.trend.basis.shape
        return sites - terms if self.restricted else sites

    def at(self, working: Array) -> "Regression":
        """The fit at these values of ``held.searched``, on the working scale."""
        ratio, kernel = self.held.ratio, self.held.kernel
        if ratio is None:
            ratio, working = float(np.exp(working[0])), working[1:]
        return Regression(self, kernel.at(kernel.free, working), ratio)

    def working(self, values: Mapping[str, float]) -> Array:
        """The searched parameters among ``values``, on the working scale."""
        return np.array([to_working(name, values[name]) for name in self.held.searched])

    def holding(self, name: str, value: float) -> Self:
        """The same, with one more parameter held."""
        return replace(self, held=self.held.holding(name, value))


class Regression:
    """Generalised least squares for one kernel and one λ.

    ``factor`` is that of C = K + λI, so every variance that comes from it is in units of
    ``variance`` (ρ). So is ``root`` @ ``root``.T, the covariance of the trend's ``shift``.
    """

    def __init__(self, likelihood: Likelihood, kernel: Kernel, ratio: float) -> None:
        self.likelihood, self.kernel, self.ratio = likelihood, kernel, ratio
        trend, held = likelihood.trend, likelihood.held
        self.factor = likelihood.solver.factor(Covariance.single(kernel, 1.0, ratio))
        solved = self.factor.solve(np.column_stack([trend.residuals, trend.basis]))
        try:
            upper = linalg.cholesky(trend.basis.T @ solved[:, 1:])
        except ValueError:
            raise SingularCovarianceError from None
        self.root = linalg.solve_triangular(upper, np.eye(len(upper)))
        self.shift = self.root @ (self.root.T @ (trend.basis.T @ solved[:, 0]))
        self.residuals = trend.residuals - trend.basis @ self.shift
        self.quadratic = float(self.residuals @ (solved[:, 0] - solved[:, 1:] @ self.shift))

        count = likelihood.degrees_of_freedom
        if held.nugget_variance and held.variance is None:
            self.variance = held.nugget_variance / ratio
        else:
            self.variance = held.variance or self.quadratic / count
        if not self.variance > 0:
            raise SingularCovarianceError
        log_determinant = self.factor.log_determinant
        if likelihood.restricted:
            log_determinant += 2 * np.log(np.diag(upper)).sum()
        constant = count * np.log(2 * np.pi * self.variance)
        self.log_likelihood = (
            float(constant + log_determinant + self.quadratic / self.variance) / -2
        )

    @property
    def values(self) -> dict[str, float]:
        """Every covariance parameter, by name."""
        variances = self.variance, self.variance * self.ratio, self.ratio
        of_kernel = self.kernel.to_dict()
        del of_kernel["kernel"]
        return dict(zip(VARIANCES, variances, strict=True)) | of_kernel

    @property
    def columns(self) -> Array:
        """The residuals, and then the trend's basis scaled to unit variance of its coefficients."""
        return np.column_stack([self.residuals, self.likelihood.trend.basis @ self.root])


class Score:
    """Derivatives in log ρ and then the searched parameters, and along the path of the search."""

    def __init__(self, regression: Regression) -> None:
        likelihood, variance = regression.likelihood, regression.variance
        self._regression, self._held = regression, likelihood.held
        searched = self._held.searched
        self._names = ["nugget" if name == RATIO else name for name in searched]
        self._chain = np.array([regression.ratio if name == RATIO else 1.0 for name in searched])
        values = regression.columns if likelihood.restricted else regression.residuals[:, None]
        parts = regression.factor.derivatives(values, self._names)
        # Under REML the further columns add the derivative of log|X′C⁻¹X|.
        of_determinants = self._chain * (parts.log_determinant + parts.quadratic[:, 1:].sum(axis=1))
        self._trace = self._chain * parts.log_determinant
        in_scale = regression.quadratic / variance - likelihood.degrees_of_freedom
        in_searched = -of_determinants - self._chain * parts.quadratic[:, 0] / variance
        self._gradient = np.append(in_scale, in_searched) / 2

    @property
    def directions(self) -> Array:
        """How log ρ and the searched parameters (rows) move with each free parameter (columns)."""
        directions = np.eye(1 + len(self._names))
        if self._held.profiled:
            return directions
        if self._held.variance is None and self._held.ratio is None:
            directions[0, 1] = -1.0
        return directions[:, 1:]

    def information(self) -> Array:
        """The expected information about the free parameters."""
        full = np.empty((1 + len(self._names),) * 2)
        full[0] = full[:, 0] = np.append(len(self._regression.residuals), self._trace) / 2
        if self._names:
            of_factor = self._regression.factor.information(self._names)
            full[1:, 1:] = np.outer(self._chain, self._chain) * of_factor
        return self.directions.T @ full @ self.directions

    def search_gradient(self) -> Array:
        """The gradient of the profile likelihood in the searched parameters."""
        return (self.directions.T @ self._gradient)[-len(self._names) :]

    def search_information(self) -> Array:
        """The information about the searched parameters that is left when ρ is profiled out."""
        information = self.information()
        if not self._held.profiled:
            return information
        cross = information[0, 1:]
        return information[1:, 1:] - np.outer(cross, cross) / information[0, 0]
