import numpy as np
import pandas as pd
import pytest

from krigeflow import Coordinates, Exponential
from krigeflow.causal import CausalModel, Mesh, ShiftedBisquare, Variable


@pytest.fixture(scope="session")
def survey():
    """Two variables with gaps, a trend, correlated errors and one place that was visited twice."""
    rng = np.random.default_rng(3)
    places = pd.DataFrame(rng.random((45, 2)), columns=["x", "y"])
    places.iloc[-1] = places.iloc[20]
    truth = CausalModel(
        variables=[
            Variable(name, kernel=Exponential(range=0.25), variance=size, nugget_variance=0.15)
            for name, size in [("a", 1.0), ("b", 0.4)]
        ],
        interactions=ShiftedBisquare(amplitude=15, radius=0.3, shift=(0.15, 0)),
        mesh=Mesh(spacing=0.125, margin=0.25),
        error_correlation=0.4,
    )
    table = truth.simulate(places, rng=rng)[["x", "y", "a", "b"]]
    table["a"] += 3 + 2 * table["x"]
    table.loc[:4, "a"] = table.loc[5:9, "b"] = np.nan
    return table


@pytest.fixture(scope="session")
def survey_model():
    """Makes a model for the survey, with lengths multiplied by ``unit``."""

    def make(unit=1.0, **options):
        settings = {
            "variables": [Variable("a", kernel=Exponential(), mean="x"), Variable("b")],
            "interactions": ShiftedBisquare(),
            "coordinates": Coordinates(),
            "mesh": Mesh(spacing=0.125 * unit, margin=0.25 * unit),
            "error_correlation": None,
            "plug_in": True,
        }
        return CausalModel(**settings | options)

    return make


@pytest.fixture(scope="session")
def survey_fit(survey, survey_model):
    return survey_model().fit(survey)
