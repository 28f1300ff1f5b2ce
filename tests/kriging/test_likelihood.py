from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.spatial.distance import cdist

from krigeflow import Exponential, InputError, KrigingModel, Matern, Spherical

MODEL = KrigingModel(response="z", trend="w")
NAMES = ["variance", "nugget_variance", "range"]


def covariance_matrix(sites, variance, nugget, reach):
    xy = sites[["x", "y"]]
    return variance * np.exp(-cdist(xy, xy) / reach) + nugget * np.eye(len(sites))


def plain_likelihood(sites, *parameters):
    """The normal density at the generalised least-squares trend, with nothing else profiled."""
    sigma, x = covariance_matrix(sites, *parameters), sites[["w"]].assign(one=1).to_numpy()
    weighted = np.linalg.solve(sigma, x).T
    residuals = sites["z"].to_numpy() - x @ np.linalg.solve(weighted @ x, weighted @ sites["z"])
    return (
        -(np.linalg.slogdet(2 * np.pi * sigma)[1] + residuals @ np.linalg.solve(sigma, residuals))
        / 2
    )


def plain_maximum(sites, parameters):
    found = optimize.minimize(
        lambda x: -plain_likelihood(sites, *parameters(*np.exp(x))), [0.0, 0.0]
    )
    return -found.fun


@pytest.mark.parametrize(
    ("held", "parameters"),
    [
        ({"variance": 0.5}, lambda a, b: (0.5, a, b)),
        ({"nugget_variance": 0.1}, lambda a, b: (a, 0.1, b)),
        ({"nugget_variance": 0.0}, lambda a, b: (a, 0.0, b)),
        ({"nugget_ratio": 0.5}, lambda a, b: (a, a / 2, b)),
        ({"kernel": Exponential(range=1.0)}, lambda a, b: (a, b, 1.0)),
        ({"variance": 2.0, "nugget_variance": 0.1}, lambda a, b: (2.0, 0.1, b)),
        ({"nugget_variance": 0.1, "nugget_ratio": 0.2}, lambda a, b: (0.5, 0.1, b)),
    ],
)
def test_holding_parameters_gives_the_constrained_maximum(survey, held, parameters):
    sites = survey()
    fit = replace(MODEL, **held).fit(sites)
    assert fit.log_likelihood == pytest.approx(plain_maximum(sites, parameters), abs=1e-6)
    table = fit.parameters().set_index("parameter").loc[NAMES]
    fixed = np.equal(parameters(3.0, 5.0), parameters(7.0, 11.0))
    assert list(table["interval"] == "held") == list(table["se"].isna()) == list(fixed)


def test_a_held_coefficient_equals_subtracting_its_term(survey):
    sites = survey()
    held = replace(MODEL, coefficients={"w": 0.7}).fit(sites)
    less = replace(MODEL, trend="1").fit(sites.eval("z = z - 0.7 * w"))
    assert held.log_likelihood == pytest.approx(less.log_likelihood)
    np.testing.assert_allclose(
        held.predict(sites)["mean"], less.predict(sites)["mean"] + 0.7 * sites["w"]
    )


def test_standard_errors_come_from_the_fisher_information(survey):
    sites = survey()
    table = MODEL.fit(sites).parameters().set_index("parameter").loc[NAMES]
    best = table["estimate"].to_numpy()
    sigma = covariance_matrix(sites, *best)
    changes = [
        np.linalg.solve(sigma, covariance_matrix(sites, *(best + h)) - sigma) / 1e-6
        for h in 1e-6 * np.eye(3)
    ]
    information = [[np.trace(a @ b) / 2 for a in changes] for b in changes]
    np.testing.assert_allclose(table["se"], np.sqrt(np.diag(np.linalg.inv(information))), rtol=1e-4)


def test_profile_intervals_end_where_the_likelihood_ratio_test_rejects(survey):
    sites = survey(100, seed=2)
    fit = MODEL.fit(sites)
    table = fit.parameters(level=0.8, profile=True).set_index("parameter")
    holding = {
        "variance": lambda v: lambda a, b: (v, a, b),
        "nugget_variance": lambda v: lambda a, b: (a, v, b),
        "range": lambda v: lambda a, b: (a, b, v),
        "spatial_share": lambda v: lambda a, b: (a * v, a * (1 - v), b),
    }
    for name, parameters in holding.items():
        for end in table.loc[name, ["lower", "upper"]]:
            deviance = 2 * (fit.log_likelihood - plain_maximum(sites, parameters(end)))
            assert deviance == pytest.approx(stats.chi2(1).ppf(0.8), abs=0.02)


def test_an_interval_that_the_data_do_not_close_is_open(colorado_model, colorado):
    table = replace(colorado_model, method="reml").fit(colorado).parameters(profile=True)
    assert list(table.set_index("parameter").loc[["range", "variance"], "upper"]) == [np.inf] * 2


def test_the_surface_is_the_likelihood_maximised_over_the_variance(survey):
    sites = survey()
    fit = MODEL.fit(sites)
    surface = fit.profile_surface(size=7)
    for row in surface.iloc[::6].itertuples():
        best = optimize.minimize_scalar(
            lambda x, row=row: (
                -plain_likelihood(sites, np.exp(x), np.exp(x) * row.nugget_ratio, row.range)
            ),
            bounds=(-10, 10),
        )
        assert row.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    deviance = 2 * (fit.log_likelihood - surface["log_likelihood"])
    assert list(surface["in_region"]) == list(deviance <= stats.chi2(2).ppf(0.95))
    with pytest.raises(InputError, match="needs the range and the nugget"):
        replace(MODEL, nugget_ratio=1).fit(sites).profile_surface()


def test_the_quadratic_surface_is_near_the_exact_one_around_the_peak(walker):
    fit = KrigingModel(response="V").fit(walker)
    row = fit.profile_surface(size=9, exact=False).iloc[5 * 9 + 4]
    exact = replace(
        fit.model, kernel=Exponential(range=row["range"]), nugget_ratio=row["nugget_ratio"]
    )
    fall = fit.log_likelihood - exact.fit(walker).log_likelihood
    assert fit.log_likelihood - row["log_likelihood"] == pytest.approx(fall, rel=0.3)


def test_smoothness_and_anisotropy_are_recovered():
    rng = np.random.default_rng(0)
    xy, truth = rng.uniform(0, 10, (250, 2)), Matern(range=2, smoothness=1.5, angle=120, ratio=0.3)
    z = np.linalg.cholesky(truth.matrix(xy) + 0.01 * np.eye(250)) @ rng.normal(size=250)
    model = KrigingModel(response="z", kernel=Matern(angle=None, ratio=None))
    fit = model.fit(pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": z}))
    table = fit.parameters(level=0.999).set_index("parameter")
    for name in ("range", "smoothness", "angle", "ratio"):
        assert table["lower"][name] < truth.value(name) < table["upper"][name]
    assert table["se"]["angle"] < 5
    assert fit.flags == ()


def test_the_spherical_fit_finds_the_highest_of_its_peaks(colorado_model, colorado):
    def height(reach):
        return replace(colorado_model, kernel=Spherical(range=reach)).fit(colorado).log_likelihood

    assert height(None) >= max(map(height, np.geomspace(0.5, 10, 20)))
