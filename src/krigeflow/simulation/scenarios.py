"""Populations with a known total: simulated on a lattice, or real and fully measured."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from krigeflow.field.kernels import Kernel
from krigeflow.field.solvers import Covariance
from krigeflow.field.solvers.dense import square_root
from krigeflow.problems import InputError
from krigeflow.simulation.sampling import STRATUM, ZONE, AtRandom, InStrata, Scheme, nine_blocks
from krigeflow.support import columns, limits
from krigeflow.support.arrays import Array
from krigeflow.totals.copula import CopulaModel


@dataclass(frozen=True)
class Survey:
    """One replicate: the measured plots, and the cells whose amounts the methods must not see.

    Both have the column ``ZONE``, and in a stratified survey ``STRATUM``.
    """

    plots: pd.DataFrame
    cells: pd.DataFrame
    total: float
    zone_totals: Array


class Scenario(ABC):
    """A source of surveys. ``model`` is the default analysis of them."""

    model: CopulaModel
    plots: int
    scheme: Scheme

    @abstractmethod
    def survey(self, rng: np.random.Generator) -> Survey:
        """A new replicate."""

    @property
    @abstractmethod
    def unobserved(self) -> int:
        """The number of cells in a survey."""

    @property
    @abstractmethod
    def zero_share(self) -> float:
        """The expected share of zeros in a survey."""

    @abstractmethod
    def check(self) -> None:
        """Raise at once if no replicate could succeed."""

    @property
    def covariance(self) -> Covariance | None:
        """The true dependence of the scores, where there is one."""
        return None

    @property
    def parameters(self) -> dict[str, float]:
        """The true parameters, under the names that a fit gives them."""
        return {}

    def _sample(self, units: pd.DataFrame, rng: np.random.Generator) -> Survey:
        _require_cells(self.plots, len(units))
        xy, response = self.model.coordinates.points(units), self.model.response
        units = units.assign(**{ZONE: nine_blocks(xy)})
        if isinstance(self.scheme, InStrata):
            units[STRATUM] = self.scheme.strata(units)
        order = self.scheme.order(units, xy, self.plots, rng)
        measured, hidden = (
            units.iloc[np.sort(rows)]
            for rows in (order[: self.plots], order[self.plots :][: self.unobserved])
        )
        zones = pd.concat([measured, hidden]).groupby(ZONE)[response].sum().to_numpy()
        return Survey(measured, hidden.drop(columns=response), float(zones.sum()), zones)


def _require_cells(plots: int, units: int) -> None:
    if plots >= units:
        raise InputError(
            f"'plots' is {plots:,}, but the population has only {units:,} units, so none would "
            "be left to predict."
        )


@dataclass(frozen=True)
class Resampled(Scenario):
    """Samples from a population in which every unit was measured."""

    population: pd.DataFrame
    model: CopulaModel
    plots: int
    cells: int | None = None
    scheme: Scheme = field(default_factory=AtRandom)

    @property
    def unobserved(self) -> int:
        return min(len(self.population) - self.plots, self.cells or len(self.population))

    @property
    def zero_share(self) -> float:
        return float((self.population[self.model.response] == 0).mean())

    def check(self) -> None:
        self.survey(np.random.default_rng(0))
        self.model.margin_model.sample(self.population)

    def survey(self, rng: np.random.Generator) -> Survey:
        return self._sample(self.population, rng)


def hexagonal_lattice(sites: int, area: float) -> Array:
    """``sites`` points, each at the centre of a hexagon of this ``area``, in a near square."""
    spacing = np.sqrt(2 * area / np.sqrt(3))
    row, column = np.divmod(np.arange(sites), round(np.sqrt(sites * area) / spacing))
    return spacing * np.column_stack([column + row % 2 / 2, row * np.sqrt(3) / 2])


@dataclass(frozen=True, kw_only=True)
class Synthetic(Scenario):
    """logit p = zero[0] + zero[1] x1, and log Y = positive[0] + positive[1] x2 + sigma e.

    x1 and x2 are uniform on (0, 1), and a Gaussian copula joins the sites. The error e has mean
    0 and variance 1. It is normal for a lognormal margin; for a Weibull margin, which none of
    the fitted families contains, it is a Gumbel minimum.
    """

    sites: int
    plots: int
    area_per_site: float
    kernel: Kernel
    spatial_share: float
    zero: tuple[float, float]
    positive: tuple[float, float]
    sigma: float
    margin: Literal["lognormal", "weibull"]
    model: CopulaModel
    scheme: Scheme = field(default_factory=AtRandom)

    @property
    def covariance(self) -> Covariance:
        return Covariance.single(self.kernel, self.spatial_share, 1 - self.spatial_share)

    @property
    def parameters(self) -> dict[str, float]:
        truth = {"spatial_share": self.spatial_share, "range": self.kernel.value("range")}
        truth |= {"zero:Intercept": self.zero[0], "zero:x1": self.zero[1]}
        if self.margin == "lognormal":
            truth |= {"positive:Intercept": self.positive[0], "positive:x2": self.positive[1]}
            truth["sigma"] = self.sigma
        return truth

    @property
    def unobserved(self) -> int:
        return self.sites - self.plots

    @property
    def zero_share(self) -> float:
        x1 = (np.arange(10_000) + 0.5) / 10_000
        return float(special.expit(self.zero[0] + self.zero[1] * x1).mean())

    def check(self) -> None:
        _require_cells(self.plots, self.sites)
        job = f"Simulating {self.sites:,} sites exactly"
        limits.require_memory(32.0 * self.sites**2, job, "Use fewer sites.")
        known = pd.DataFrame(columns=["x", "y", "x1", "x2"])
        known.attrs["source"] = "the simulated population"
        columns.require(known, self.model.covariates)

    @cached_property
    def _points(self) -> Array:
        return hexagonal_lattice(self.sites, self.area_per_site)

    @cached_property
    def _root(self) -> Array:
        # The truth is simulated exactly, and so shares no approximation with the methods.
        return square_root(self.kernel.matrix(self._points))

    def population(self, rng: np.random.Generator) -> pd.DataFrame:
        """Every site, with its covariates and its ``amount``."""
        x1, x2 = rng.uniform(size=(2, self.sites))
        smooth, noise = rng.standard_normal((2, self.sites))
        share = self.spatial_share
        scores = np.sqrt(share) * (self._root @ smooth) + np.sqrt(1 - share) * noise
        # The chance of a larger amount, among the positive ones; above 1, the site is a zero.
        above = special.ndtr(-scores) / special.expit(-self.zero[0] - self.zero[1] * x1)
        positive = above < 1
        error = -special.ndtri(above[positive])
        if self.margin == "weibull":
            error = (np.log(-np.log(above[positive])) + np.euler_gamma) * np.sqrt(6) / np.pi
        amount = np.zeros(self.sites)
        amount[positive] = np.exp(
            self.positive[0] + self.positive[1] * x2[positive] + self.sigma * error
        )
        x, y = self._points.T
        return pd.DataFrame({"x": x, "y": y, "x1": x1, "x2": x2, "amount": amount})

    def survey(self, rng: np.random.Generator) -> Survey:
        return self._sample(self.population(rng), rng)
