"""The work that `release.py` times. Both versions run this file, so it keeps to what they share.

Tables come as Parquet files. Each task returns the seconds of its work alone, without imports
and reading.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import krigeflow
from krigeflow import CausalModel, Coordinates, CopulaModel, Exponential, KrigingModel, Matern
from krigeflow.causal import Mesh, Pointwise, ShiftedBisquare, Variable

Row = dict[str, Any]

COD_TERMS = "C(year) + log_depth + I(log_depth**2)"


def _timed(work: Callable[[], object]) -> Row:
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return {"seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}


def _rng() -> np.random.Generator:
    return np.random.default_rng(1)


def _copula(response: str, terms: str, **settings: Any) -> CopulaModel:
    return CopulaModel(response=response, zero=terms, positive=terms, **settings)


def warm_up(over_time: bool = False) -> None:
    """Import what the models import late, and compile their loops or load them from the cache."""
    rng = _rng()
    plots = pd.DataFrame(rng.random((200, 2)), columns=["x", "y"])
    plots["year"] = rng.integers(2, size=len(plots))
    plots["amount"] = np.maximum(np.sin(6 * plots["x"]) + rng.normal(size=len(plots)), 0)
    for settings in [{}, {"time": "year"}][: 1 + over_time]:
        fit = _copula("amount", "1", margin="gamma", solver="vecchia", **settings).fit(plots)
        cells = pd.DataFrame(rng.random((5000, 2)), columns=["x", "y"])
        fit.predict_totals(cells, draws=2, rng=rng)


def cod_in_one_field(hauls: str, grid: str, draws: int) -> Row:
    """One field for all years, and each year's total as that of a zone."""
    warm_up()
    plots, cells = pd.read_parquet(hauls), pd.read_parquet(grid)
    cells = plots[["year"]].drop_duplicates().merge(cells, how="cross")
    model = _copula("density", COD_TERMS, coordinates=Coordinates("X", "Y"))
    options: Row = {"zones": "year", "weight": 4, "draws": draws, "rng": _rng()}
    return _timed(lambda: model.fit(plots).predict_totals(cells, **options))


def cod_in_both_fields(hauls: str, grid: str, draws: int) -> Row:
    """A field that lasts and one that changes, and each year's total."""
    warm_up(over_time=True)
    plots, cells = pd.read_parquet(hauls), pd.read_parquet(grid)
    model = _copula("density", COD_TERMS, coordinates=Coordinates("X", "Y"), time="year")
    return _timed(lambda: model.fit(plots).predict_totals(cells, weight=4, draws=draws, rng=_rng()))


def fit_totals(plots: str, saved: str, response: str, terms: str, settings: Row) -> Row:
    """Fit with standard errors, and save the fit."""
    warm_up(over_time="time" in settings)
    table, model, fits = pd.read_parquet(plots), _copula(response, terms, **settings), []

    def fit() -> None:
        fits.append(model.fit(table))
        fits[0].parameters()

    cost = _timed(fit)
    fits[0].save(saved)
    return cost


def add_up(saved: str, cells: str, draws: int, over_time: bool = False) -> Row:
    """The total of the cells, with each one's mean, standard error and interval."""
    warm_up(over_time)
    fit: Any = krigeflow.load(saved)
    table = pd.read_parquet(cells)
    return _timed(lambda: fit.predict_totals(table, draws=draws, rng=_rng()))


def simulate(saved: str, cells: str, draws: int, output: str) -> None:
    """Save draws of the amounts at the cells."""
    fit: Any = krigeflow.load(saved)
    np.save(output, fit.simulate(pd.read_parquet(cells), draws=draws, rng=_rng()))


def fit_kriging(sites: str, repeats: int) -> Row:
    """The Colorado fit, which is too short to be timed once."""
    table = pd.read_parquet(sites)
    model = KrigingModel(
        response="tmin", coordinates=Coordinates("lon", "lat"), trend="lon + lat + elevation"
    )
    model.fit(table)
    return _timed(lambda: [model.fit(table) for _ in range(repeats)])


def krige_grid(sites: str, side: int) -> Row:
    """Means and standard errors on a square grid over Colorado."""
    fit = KrigingModel(
        response="tmin",
        coordinates=Coordinates("lon", "lat"),
        trend="lon + lat",
        kernel=Exponential(),
    ).fit(pd.read_parquet(sites))
    lon, lat = np.meshgrid(np.linspace(-109.5, -101, side), np.linspace(36.5, 41.5, side))
    grid = pd.DataFrame({"lon": lon.ravel(), "lat": lat.ravel()})
    return _timed(lambda: fit.predict(grid))


def _causal(names: list[str], kernel: Matern, interaction: Any, **settings: Any) -> CausalModel:
    variables = [Variable(name, kernel=kernel, mean="0") for name in names]
    edges = {(names[0], names[1]): interaction}
    return CausalModel(variables=variables, interactions=edges, **settings)


def fit_weather(sites: str, spacing: float) -> Row:
    """The pointwise model and the shifted bisquare, by maximum likelihood."""
    table, names = pd.read_parquet(sites), ["temperature", "pressure"]
    place = Coordinates("lon", "lat", "EPSG:4326")
    mesh = Mesh(spacing=spacing, margin=4)
    models = [
        _causal(names, Matern(smoothness=None), interaction, coordinates=place, mesh=mesh)
        for interaction in (Pointwise(), ShiftedBisquare())
    ]
    models[0].fit(table.head(20))
    return _timed(lambda: [model.fit(table) for model in models])


def sample_colorado(sites: str, draws: int) -> Row:
    """Two chains for the shifted bisquare, with as many draws of warm-up as are kept."""
    table = pd.read_parquet(sites)
    model = _causal(
        ["MinimumResidual", "MaximumResidual"],
        Matern(smoothness=1.5),
        ShiftedBisquare(),
        coordinates=Coordinates("Longitude", "Latitude"),
        mesh=Mesh(spacing=0.4, margin=0.5),
    )
    # The diagnostics import and compile on their first use.
    model.sample(table.head(15), rng=_rng(), chains=2, draws=20, warmup=0, thin=1)
    return _timed(lambda: model.sample(table, rng=_rng(), chains=2, draws=draws, warmup=draws))
