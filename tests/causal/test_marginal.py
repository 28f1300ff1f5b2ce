"""Kriging with each variable's whole covariance, as the rival of cokriging."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import krigeflow
from krigeflow import CausalModel, Coordinates, InputError, Matern
from krigeflow.causal import Mesh, ShiftedBisquare, Variable

LINE = np.linspace(-0.99, 0.99, 100)
LAG = LINE - LINE[:, None]


def matern(kappa):
    return (1 + kappa * np.abs(LAG)) * np.exp(-kappa * np.abs(LAG))


def field(name, kappa, variance):
    kernel = Matern(range=1 / kappa, smoothness=1.5)
    return Variable(name, kernel=kernel, mean="0", variance=variance, nugget_variance=0.25)


MODEL = CausalModel(
    variables=[field("y1", 25, 1), field("y2", 75, 0.2)],
    interactions=ShiftedBisquare(amplitude=5, radius=0.3, shift=[-0.3]),
    coordinates=Coordinates("s", None),
    mesh=Mesh(spacing=0.02, margin=0.01),
)


def test_a_marginal_model_kriges_each_variable_with_the_talks_equation_10(tmp_path):
    sites = MODEL.simulate(pd.DataFrame({"s": LINE}), rng=np.random.default_rng(1))
    replace(MODEL, marginal=True).fit(sites).save(tmp_path / "fit.json")
    fit = krigeflow.load(tmp_path / "fit.json")
    b = 0.02 * 5 * np.maximum(1 - ((LAG + 0.3) / 0.3) ** 2, 0) ** 2
    whole = {"y1": matern(25), "y2": 0.2 * matern(75) + b @ matern(25) @ b.T}
    log_likelihood = 0
    for name, found in fit.predict(sites).groupby("variable"):
        measured = whole[name] + 0.25 * np.eye(100)
        weights = np.linalg.solve(measured, whole[name]).T
        assert found["mean"].to_numpy() == pytest.approx(weights @ sites[name], abs=1e-6)
        assert found["se"].to_numpy() ** 2 == pytest.approx(0.25 * weights.diagonal(), abs=1e-6)
        log_likelihood += stats.multivariate_normal(cov=measured).logpdf(sites[name])
    table = fit.parameters().set_index("parameter")
    assert table["estimate"]["log_likelihood"] == pytest.approx(log_likelihood)


def test_a_marginal_model_cannot_estimate_its_edges():
    with pytest.raises(InputError, match=r"y1 -> y2\. Give its amplitude"):
        replace(MODEL, marginal=True, interactions=ShiftedBisquare(radius=0.3, shift=[0]))
