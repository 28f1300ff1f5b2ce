"""Nested structures, known noise and directions: against gstat, and the plain likelihood."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.spatial.distance import cdist

from krigeflow import Exponential, Gaussian, InputError, KrigingModel, Spherical, Structure, load
from krigeflow.figures import kriging
from krigeflow.kriging.diagnostics import variogram_models

GSTAT = Path(__file__).parent / "gstat"
NESTED = KrigingModel(
    response="V",
    structures=[
        Structure(Exponential(range=8), 30000),
        Structure(Spherical(range=90, angle=160, ratio=0.5), 40000),
    ],
    nugget_variance=15000,
)
FREE = KrigingModel(response="z", structures=[Exponential(), Gaussian()], noise="error")
NAMES = [f"structure{k}_{name}" for k in (1, 2) for name in ("variance", "range")]
NAMES.append("nugget_variance")


def of_gstat(case):
    return pd.read_csv(GSTAT / "kriging.csv").query("case == @case")


@pytest.mark.parametrize(
    ("case", "changes"), [("nested", {"trend": "x"}), ("noisy", {"noise": "e"})]
)
def test_predictions_are_those_of_gstat(walker, case, changes):
    sites, expected = walker.assign(e=5000 * (1 + np.arange(1, 471) % 7)), of_gstat(case)
    found = replace(NESTED, **changes).fit(sites).predict(expected, quantity="observation")
    np.testing.assert_allclose(found["mean"], expected["var1.pred"], rtol=1e-8)
    np.testing.assert_allclose(found["se"] ** 2, expected["var1.var"], rtol=1e-8)


def test_simple_lognormal_kriging_is_the_mean_of_gstats_lognormal(walker):
    model = KrigingModel(
        response="V", kernel=Exponential(range=20), variance=1.2, nugget_variance=0.4,
        coefficients={"Intercept": 5}, transform="log",
    )  # fmt: skip
    targets = of_gstat("log")
    found = model.fit(walker[walker["V"] > 0]).predict(targets, quantity="observation")
    law = stats.lognorm(np.sqrt(targets["var1.var"]), scale=np.exp(targets["var1.pred"]))
    np.testing.assert_allclose(found.T, [law.mean(), law.std(), *law.interval(0.95)], rtol=1e-8)


def test_directional_variograms_are_those_of_gstat(walker):
    fit = NESTED.fit(walker)
    wide = fit.variogram(bins=5, cutoff=100, directions=[0, 45, 90, 135])
    narrow = fit.variogram(bins=5, cutoff=100, directions=[160], tolerance=10)
    expected = pd.read_csv(GSTAT / "directions.csv")
    np.testing.assert_allclose(pd.concat([wide, narrow]), expected, rtol=1e-10)


def test_each_direction_has_a_panel_with_the_model_along_it(walker):
    fit = NESTED.fit(walker)
    bins = fit.variogram(directions=[160, 70])
    figure = kriging.variogram(fit, bins, variogram_models(fit, bins))
    for ax, reach in zip(figure.axes, (90, 45), strict=True):
        h, found = ax.lines[0].get_data()
        s = np.minimum(h / reach, 1)
        expected = 15000 + 30000 * (1 - np.exp(-h / 8)) + 40000 * (1.5 * s - 0.5 * s**3)
        np.testing.assert_allclose(found, expected)


def matrix(sites, short, near, long, far, nugget):
    h = cdist(sites[["x", "y"]], sites[["x", "y"]])
    field = short * np.exp(-h / near) + long * np.exp(-((h / far) ** 2))
    return field + np.diag(nugget + sites["error"])


def plain_likelihood(sites, parameters):
    sigma, z = matrix(sites, *parameters), sites["z"].to_numpy()
    weights = np.linalg.solve(sigma, np.ones(len(z)))
    residuals = z - weights @ z / weights.sum()
    quadratic = residuals @ np.linalg.solve(sigma, residuals)
    return -(np.linalg.slogdet(2 * np.pi * sigma)[1] + quadratic) / 2


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(1)
    sites = pd.DataFrame(rng.uniform(0, 10, (130, 2)), columns=["x", "y"])
    sites = pd.concat([sites, sites[:30]], ignore_index=True)
    sites["error"] = rng.choice([0.0, 0.05, 0.5], 160)
    sites["z"] = np.linalg.cholesky(matrix(sites, 1, 0.5, 2, 3, 0.2)) @ rng.normal(size=160)
    return FREE.fit(sites)


def test_a_nested_fit_is_the_maximum_of_the_plain_likelihood(fit):
    best = optimize.minimize(
        lambda x: -plain_likelihood(fit.sites, np.exp(x)), np.log([1, 0.5, 2, 3, 0.2])
    )
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    table = fit.parameters().set_index("parameter")
    np.testing.assert_allclose(table["estimate"][NAMES], np.exp(best.x), rtol=2e-3)
    assert not fit.flags


def test_standard_errors_come_from_the_information_of_the_plain_matrix(fit):
    table = fit.parameters().set_index("parameter")
    x = table["estimate"][NAMES].to_numpy()
    changes = [
        np.linalg.solve(matrix(fit.sites, *x), matrix(fit.sites, *(x + h)) - matrix(fit.sites, *x))
        for h in 1e-6 * np.eye(5)
    ]
    covariance = np.linalg.inv([[np.vdot(a, b.T) / 2e-12 for a in changes] for b in changes])
    np.testing.assert_allclose(table["se"][NAMES], np.sqrt(np.diag(covariance)), rtol=1e-4)
    field = x[0] + x[2]
    slope = np.array([-x[4] / field, 0, -x[4] / field, 0, 1]) / field
    assert table["se"]["nugget_ratio"] == pytest.approx(np.sqrt(slope @ covariance @ slope), 1e-4)


def test_a_profile_interval_ends_where_the_likelihood_has_fallen_enough(fit):
    parts = [Exponential(range=0.5), Gaussian(range=3)]
    fit = replace(FREE, structures=parts).fit(fit.sites)
    ends = fit.parameters(profile=True).set_index("parameter").loc["structure1_variance"]
    for end in ends[["lower", "upper"]]:
        held = replace(FREE, structures=[Structure(parts[0], end), parts[1]]).fit(fit.sites)
        assert fit.log_likelihood - held.log_likelihood == pytest.approx(1.9207, abs=0.02)


def test_a_saved_nested_fit_predicts_as_it_did(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    again, targets = load(tmp_path / "fit.json"), fit.sites[:5] * 0.99
    assert again.model == FREE
    pd.testing.assert_frame_equal(again.predict(targets), fit.predict(targets))


def test_a_structure_that_the_data_do_not_need_is_flagged(survey):
    sites = survey(80).assign(z=lambda t: np.sin(t["x"] / 2) + 0.1 * (-1) ** np.arange(80))
    fit = KrigingModel(response="z", structures=[Gaussian(), Exponential(range=2)]).fit(sites)
    assert [flag.code for flag in fit.flags] == ["structure2_variance_at_zero"]
    assert np.isfinite(fit.parameters().set_index("parameter")["se"]["structure1_range"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"variance": 1.0}, "in its structure"),
        ({"nugget_ratio": 0.1}, "Hold 'nugget_variance' instead"),
        ({"structures": Gaussian()}, "must be a list"),
        ({"noise": "w"}, "'w' is -.*cannot be negative"),
    ],
)
def test_impossible_settings_name_their_remedy(survey, changes, message):
    with pytest.raises(InputError, match=message):
        replace(FREE, **changes).fit(survey())
