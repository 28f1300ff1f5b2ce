"""The southeastern forest inventory, as the benchmarks of large data use it."""

import time
from collections.abc import Callable
from typing import TypeVar

import pandas as pd

from krigeflow import io
from krigeflow.copula import CopulaModel
from krigeflow.kriging import KrigingModel
from krigeflow.solvers import SolverName
from krigeflow.streams import stream

T = TypeVar("T")

ALL_PLOTS = 46_710
COMMON = "loblolly_pine"
RAREST = "live_oak"
COVARIATES = ["tmax", "tmin", "ppt", "elev", "tcc"]
FORMULA = " + ".join(COVARIATES)


def shuffled(seed: int = 1) -> pd.DataFrame:
    """The plots in random order: models are fitted to the first rows and tried on the last."""
    plots = io.read_table("download:southeastern_fia")
    return plots.iloc[stream(seed, "plots").permutation(len(plots))]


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
