"""The Colorado fit, and universal kriging with standard errors on a grid, beside two peers.

Every package gets the same sites, the same linear trend in the coordinates and the same fitted
covariance. PyKrige and GSTools run with their vectorised defaults, and GSTools also in chunks.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import harness
import numpy as np
import pandas as pd

from krigeflow.support.arrays import Array

SHARED_SIDE, LARGE_SIDE = 300, 1000
Moments = tuple[Array, Array]


def sites() -> pd.DataFrame:
    return pd.read_csv(harness.ROOT / "resources" / "colorado_spring.csv")


def fit_colorado() -> dict[str, float]:
    from krigeflow import Coordinates, KrigingModel

    table, coordinates = sites(), Coordinates("lon", "lat")
    model = KrigingModel(response="tmin", coordinates=coordinates, trend="lon + lat + elevation")
    start = time.perf_counter()
    covariance = model.fit(table).covariance
    return {
        "work_seconds": time.perf_counter() - start,
        "reach": covariance.kernel.value("range"),
        "variance": covariance.variance,
        "nugget": covariance.nugget,
    }


def with_krigeflow(reach: float, variance: float, nugget: float) -> Callable[..., Moments]:
    from krigeflow import Coordinates, Exponential, KrigingModel

    def krige(table: pd.DataFrame, grid: pd.DataFrame) -> Moments:
        model = KrigingModel(
            response="tmin",
            coordinates=Coordinates("lon", "lat"),
            trend="lon + lat",
            kernel=Exponential(range=reach),
            variance=variance,
            nugget_variance=nugget,
        )
        predicted = model.fit(table).predict(grid, quantity="observation")
        return predicted["mean"].to_numpy(), predicted["se"].to_numpy() ** 2

    return krige


def with_pykrige(reach: float, variance: float, nugget: float) -> Callable[..., Moments]:
    from pykrige import UniversalKriging

    def krige(table: pd.DataFrame, grid: pd.DataFrame) -> Moments:
        model = UniversalKriging(
            *(table[name] for name in ("lon", "lat", "tmin")),
            variogram_model="exponential",
            variogram_parameters={"psill": variance, "range": 3 * reach, "nugget": nugget},
            drift_terms=["regional_linear"],
            exact_values=False,
        )
        return model.execute("points", grid["lon"].to_numpy(), grid["lat"].to_numpy())

    return krige


def with_gstools(
    reach: float, variance: float, nugget: float, chunk: int | None = None
) -> Callable[..., Moments]:
    import gstools

    def krige(table: pd.DataFrame, grid: pd.DataFrame) -> Moments:
        kernel = gstools.Exponential(dim=2, var=variance, len_scale=reach, nugget=nugget)
        model = gstools.krige.Universal(
            kernel, (table["lon"], table["lat"]), table["tmin"], "linear"
        )
        return model((grid["lon"], grid["lat"]), chunk_size=chunk)

    return krige


PACKAGES: dict[str, Callable[..., Callable[..., Moments]]] = {
    "krigeflow": with_krigeflow,
    "PyKrige": with_pykrige,
    "GSTools": with_gstools,
    "GSTools in chunks": partial(with_gstools, chunk=5000),
}


def predict_grid(package: str, side: int, covariance: dict[str, float]) -> dict[str, Any]:
    """The time after the imports, and a sample of the answers."""
    krige, table = PACKAGES[package](**covariance), sites()
    lon, lat = np.meshgrid(np.linspace(-109.5, -101, side), np.linspace(36.5, 41.5, side))
    grid = pd.DataFrame({"lon": lon.ravel(), "lat": lat.ravel()})
    start = time.perf_counter()
    mean, variance = krige(table, grid)
    seconds = time.perf_counter() - start
    return {"work_seconds": seconds, "answers": np.array([mean[7::97], np.sqrt(variance[7::97])])}


def main(shared_side: int = SHARED_SIDE, large_side: int = LARGE_SIDE) -> None:
    fitted = harness.measure_call(fit_colorado)
    seconds = round(fitted.value.pop("work_seconds"), 3)
    rows = [{"task": "fit", "package": "krigeflow", "work_seconds": seconds, **fitted.columns()}]
    ours: dict[int, Array] = {}
    for package, side in [*((name, shared_side) for name in PACKAGES), ("krigeflow", large_side)]:
        cost = harness.measure_call(
            predict_grid, package=package, side=side, covariance=fitted.value
        )
        answers = np.array(cost.value["answers"])
        difference = np.abs(answers - ours[side]).max() if side in ours else np.nan
        ours.setdefault(side, answers)
        row = {"task": f"{side} × {side} grid", "package": package}
        seconds = round(cost.value["work_seconds"], 2)
        rows.append({**row, "work_seconds": seconds, **cost.columns(), "difference": difference})
    harness.write("kriging", rows)


if __name__ == "__main__":
    main()
