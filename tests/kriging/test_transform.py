"""Kriging on a transformed scale, and the way back."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from krigeflow import Exponential, InputError, KrigingModel

HELD = KrigingModel(response="z", kernel=Exponential(range=3), variance=0.8, nugget_variance=0.3)
SITES = pd.DataFrame({"x": [0.0, 4.0], "y": [0.0, 1.0]})
TARGETS = pd.DataFrame({"x": [1.0, 4.5, 6.0], "y": [0.5, 1.0, 2.0]})


def inverse(z, power):
    return (1 + power * z) ** (1 / power) if power else np.exp(z)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("power", "level"), [(0, 1.0), (0.5, 6.0), (0.3, 5.0)])
def test_means_are_unbiased_over_the_data_although_the_trend_is_estimated(power, level):
    """Two sites leave the level very uncertain. Quadrature averages over all their values."""
    root = np.linalg.cholesky(0.8 * np.exp(-cdist(SITES, SITES) / 3) + 0.3 * np.eye(2))
    nodes, weights = np.polynomial.hermite_e.hermegauss(6)
    weights, model, average = (
        weights / weights.sum(),
        replace(HELD, transform={"box_cox": power}),
        0,
    )
    for i, j in np.ndindex(6, 6):
        fit = model.fit(SITES.assign(z=inverse(level + root @ nodes[[i, j]], power)))
        average += weights[i] * weights[j] * fit.predict(TARGETS)["mean"]
    truth = stats.norm(level, np.sqrt(1.1)).expect(
        lambda z: inverse(z, power), lb=level - 7, ub=level + 9
    )
    np.testing.assert_allclose(average, truth, rtol=1e-4)


@pytest.mark.parametrize("power", [0, 0.5])
def test_the_likelihood_is_that_of_the_response_itself(survey, power):
    sites = survey(20).assign(z=lambda t: np.exp(t["z"]))
    fit = replace(HELD, transform={"box_cox": power}, coefficients={"Intercept": 2}).fit(sites)
    xy, y = sites[["x", "y"]], sites["z"].to_numpy()
    normal = stats.multivariate_normal(
        [2] * 20, 0.8 * np.exp(-cdist(xy, xy) / 3) + 0.3 * np.eye(20)
    )
    slopes = (stats.boxcox(y * (1 + 1e-7), power) - stats.boxcox(y, power)) / (1e-7 * y)
    expected = normal.logpdf(stats.boxcox(y, power)) + np.log(slopes).sum()
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("transform", ["log", {"box_cox": 0.4}])
@pytest.mark.parametrize("quantity", ["field", "observation"])
def test_draws_have_the_predicted_mean_error_and_interval(survey, transform, quantity):
    sites = survey().assign(z=lambda t: np.exp(t["z"]))
    fit = replace(HELD, transform=transform, coefficients={"Intercept": 2}).fit(sites)
    found = fit.predict(TARGETS, quantity=quantity, level=0.8)
    draws = fit.simulate(TARGETS, draws=300_000, rng=np.random.default_rng(1), quantity=quantity)
    expected = [draws.mean(axis=1), draws.std(axis=1), *np.quantile(draws, [0.1, 0.9], axis=1)]
    np.testing.assert_allclose(found.T, expected, rtol=0.03)


def test_a_block_adds_up_the_means_and_has_the_error_of_a_sum_of_lognormals(survey):
    sites, cells = survey().assign(z=lambda t: np.exp(t["z"])), survey(30, seed=1)
    fit = replace(HELD, transform="log", coefficients={"Intercept": 2}).fit(sites)
    total = fit.predict_blocks(cells, weight=2, rng=np.random.default_rng(2)).iloc[0]
    xy = pd.concat([sites, cells])[["x", "y"]]
    joint = 0.8 * np.exp(-cdist(xy, xy) / 3)
    weights = np.linalg.solve(joint[:60, :60] + 0.3 * np.eye(60), joint[:60, 60:]).T
    posterior = joint[60:, 60:] - weights @ joint[:60, 60:]
    means = 2 * np.exp(2 + weights @ (np.log(sites["z"]) - 2) + (np.diag(posterior) + 0.3) / 2)
    assert total["estimate"] == pytest.approx(means.sum())
    assert total["se"] == pytest.approx(np.sqrt(means @ np.expm1(posterior) @ means), rel=0.1)
    with pytest.raises(InputError, match="Pass a generator"):
        fit.predict_blocks(cells)


@pytest.mark.parametrize(
    ("transform", "message"),
    [
        ("log", "row 1: 'z' is 0, but the log transform needs values above zero"),
        ("sqrt", "must be 'log' or"),
        ({"box_cox": -1}, "has no mean"),
    ],
)
def test_what_cannot_be_transformed_is_refused(transform, message):
    with pytest.raises(InputError, match=message):
        replace(HELD, transform=transform).fit(SITES.assign(z=[1.0, 0.0]))
