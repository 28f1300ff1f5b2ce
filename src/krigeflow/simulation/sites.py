"""The places at which a population is simulated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from krigeflow.field.kernels import Kernel
from krigeflow.field.solvers.dense import square_root
from krigeflow.geometry import Coordinates
from krigeflow.support import columns, limits
from krigeflow.support.arrays import Array

COVARIATES = ["x1", "x2"]


def hexagonal_lattice(sites: int, area: float) -> Array:
    """``sites`` points, each at the centre of a hexagon of this ``area``, in a near square."""
    spacing = np.sqrt(2 * area / np.sqrt(3))
    row, column = np.divmod(np.arange(sites), round(np.sqrt(sites * area) / spacing))
    return spacing * np.column_stack([column + row % 2 / 2, row * np.sqrt(3) / 2])


def site_table(sites: int | pd.DataFrame, area: float) -> pd.DataFrame:
    """The user's table, or a lattice of so many sites."""
    if isinstance(sites, pd.DataFrame):
        return sites
    table = pd.DataFrame(hexagonal_lattice(sites, area), columns=["x", "y"])
    table.attrs["source"] = "the simulated population"
    return table


def with_covariates(sites: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The sites with their own ``COVARIATES``, or else with new ones, uniform on (0, 1)."""
    drawn = zip(COVARIATES, rng.uniform(size=(len(COVARIATES), len(sites))), strict=True)
    return sites.assign(**{k: columns.numbers(sites, k) if k in sites else x for k, x in drawn})


@dataclass(frozen=True)
class ExactField:
    """A Gaussian field of unit variance, which shares no approximation with the methods."""

    sites: pd.DataFrame
    coordinates: Coordinates
    kernel: Kernel

    def check(self) -> None:
        """Raise if it would not fit in memory."""
        job = f"Simulating {len(self.sites):,} sites exactly"
        limits.require_memory(32.0 * len(self.sites) ** 2, job, "Use fewer sites.")

    @cached_property
    def root(self) -> Array:
        """The matrix that turns independent normal numbers into the field."""
        return square_root(self.kernel.matrix(self.coordinates.points(self.sites)))
