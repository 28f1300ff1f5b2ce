"""The work that `release.py` times. Both versions run this file, so it keeps to what they share.

Tables come as Parquet files. Each task returns the seconds of its work alone, without imports
and reading.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from krigeflow import Coordinates, CopulaModel


def _timed(work: Callable[[], object]) -> dict[str, float]:
    warm_up()
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return {"seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}


def _copula(response: str, terms: str, **settings: Any) -> CopulaModel:
    return CopulaModel(response=response, zero=terms, positive=terms, **settings)


def warm_up() -> None:
    """Import what the models import late, and compile their loops or load them from the cache."""
    rng = np.random.default_rng(1)
    plots = pd.DataFrame(rng.random((200, 2)), columns=["x", "y"])
    plots["year"] = rng.integers(2, size=len(plots))
    plots["amount"] = np.maximum(np.sin(6 * plots["x"]) + rng.normal(size=len(plots)), 0)
    for time_column in (None, "year"):
        fit = _copula("amount", "1", margin="gamma", solver="vecchia", time=time_column).fit(plots)
        cells = pd.DataFrame(rng.random((5000, 2)), columns=["x", "y"])
        fit.predict_totals(cells, draws=2, rng=rng)


def cod(hauls: str, grid: str) -> dict[str, float]:
    """A field that lasts and one that changes, and each year's total."""
    plots, cells, rng = pd.read_parquet(hauls), pd.read_parquet(grid), np.random.default_rng(1)
    place = Coordinates("X", "Y")
    model = _copula("density", "poly(log(depth), 2)", coordinates=place, time="year")
    return _timed(lambda: model.fit(plots).predict_totals(cells, weight=4, draws=1000, rng=rng))


def large_fit(plots: str, response: str, terms: str) -> dict[str, float]:
    """The fit, and its table of parameters."""
    table, model = pd.read_parquet(plots), _copula(response, terms, margin="gamma")
    return _timed(lambda: model.fit(table).parameters())
