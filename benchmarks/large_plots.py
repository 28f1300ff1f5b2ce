"""The southeastern forest inventory, as the benchmarks of large data use it."""

import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from krigeflow import io
from krigeflow.field.solvers import SolverName
from krigeflow.kriging import KrigingModel
from krigeflow.support.streams import stream
from krigeflow.totals.copula import CopulaModel

T = TypeVar("T")

ALL_PLOTS = 46_710
HELD_OUT = 4710
COMMON = "loblolly_pine"
RAREST = "live_oak"
COVARIATES = ["tmax", "tmin", "ppt", "elev", "tcc"]
FORMULA = " + ".join(COVARIATES)


def shuffled(seed: int = 1) -> pd.DataFrame:
    """The plots in random order: models are fitted to the first rows and tried on the last."""
    plots = io.read_table("download:southeastern_fia")
    return plots.iloc[stream(seed, "plots").permutation(len(plots))]


def grid(plots: pd.DataFrame, cells: int) -> pd.DataFrame:
    """The cells of a square grid that lie closest to plots, with the nearest plot's covariates."""
    points = plots[["x", "y"]].to_numpy()
    low, high = points.min(axis=0), points.max(axis=0)
    step = np.sqrt(np.prod(high - low) / (2 * cells))
    x, y = np.meshgrid(*(np.arange(a, b, step) for a, b in zip(low, high, strict=True)))
    places = np.column_stack([x.ravel(), y.ravel()])
    distance, nearest = KDTree(points).query(places)
    kept = np.sort(np.argsort(distance)[:cells])
    table = plots[COVARIATES].iloc[nearest[kept]].reset_index(drop=True)
    return table.assign(x=places[kept, 0], y=places[kept, 1])


def copula(species: str = COMMON, solver: SolverName = "auto") -> CopulaModel:
    """A joint fit with the five covariates in both parts."""
    return CopulaModel(
        response=species, zero=FORMULA, positive=FORMULA, margin="gamma", solver=solver
    )


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """The result, and the seconds that it took."""
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def warm_up() -> None:
    """Import what the models import late, and compile their loops or load them from the cache."""
    plots = shuffled().head(300)
    copula(solver="vecchia").fit(plots).simulate(plots, draws=2, rng=stream(1, "warm up"))
    KrigingModel(response=COMMON, solver="vecchia").fit(plots).predict(plots)
