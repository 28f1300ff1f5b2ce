import numpy as np
import pandas as pd
import pytest

from krigeflow import Coordinates, KrigingModel


@pytest.fixture(scope="session")
def colorado(resources):
    return pd.read_csv(resources / "colorado_spring.csv")


@pytest.fixture(scope="session")
def colorado_model():
    return KrigingModel(
        response="tmin", coordinates=Coordinates("lon", "lat"), trend="lon + lat + elevation"
    )


@pytest.fixture(scope="session")
def colorado_fit(colorado_model, colorado):
    return colorado_model.fit(colorado)


@pytest.fixture(scope="session")
def lyons():
    return pd.DataFrame({"lon": [-105.2708], "lat": [40.2247], "elevation": [1735.7595]})


@pytest.fixture(scope="session")
def walker(resources):
    return pd.read_csv(resources / "walker_sample.csv")


@pytest.fixture(scope="session")
def survey():
    """Makes sites in a 10 × 10 square, with z = 2 + w + an exponential field + noise."""

    def make(count=60, *, seed=0, noise=0.5):
        rng = np.random.default_rng(seed)
        xy, w = rng.uniform(0, 10, (count, 2)), rng.normal(size=count)
        correlation = np.exp(-np.linalg.norm(xy[:, None] - xy, axis=2) / 3)
        field = np.linalg.cholesky(correlation) @ rng.normal(size=count)
        z = 2 + w + field + noise * rng.normal(size=count)
        return pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "w": w, "z": z})

    return make
