from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from krigeflow import Exponential, Gaussian, InputError, KrigingModel

MODEL = KrigingModel(response="z", trend="w")
HELD = replace(MODEL, kernel=Exponential(range=3), variance=1, nugget_variance=0.4)


def codes(fit):
    return [flag.code for flag in fit.flags]


def test_two_values_at_each_site_equal_their_mean_with_half_the_nugget(survey):
    sites, targets = survey(), survey(5, seed=1)
    twice = pd.concat([sites.eval("z = z + 0.3"), sites.eval("z = z - 0.3")])
    expected = replace(HELD, nugget_variance=0.2).fit(sites).predict(targets)
    np.testing.assert_allclose(HELD.fit(twice).predict(targets), expected)


def test_copied_rows_are_flagged(survey):
    assert "repeated_rows" in codes(MODEL.fit(pd.concat([survey(), survey()])))


def test_a_nugget_is_estimated_as_exactly_zero(survey):
    sites = survey().eval("z = sin(x / 2) + cos(y / 2) + w")
    fit, held = MODEL.fit(sites), replace(MODEL, nugget_variance=0).fit(sites)
    assert fit.covariance.nugget == 0
    assert "nugget_at_zero" in codes(fit)
    assert fit.log_likelihood == pytest.approx(held.log_likelihood, abs=1e-6)
    nugget = fit.parameters(profile=True).set_index("parameter").loc["nugget_variance"]
    assert nugget["lower"] == 0 < nugget["upper"] < fit.covariance.variance


def test_a_smooth_function_without_noise_is_reproduced(survey):
    sites, targets = (survey(n, seed=n).eval("z = sin(x / 2) + cos(y / 2)") for n in (80, 10))
    fit = KrigingModel(response="z", kernel=Gaussian()).fit(sites)
    np.testing.assert_allclose(fit.predict(targets)["mean"], targets["z"], atol=1e-2)
    assert "not_converged" not in codes(fit)


def test_pure_noise_is_flagged_and_predicted_by_its_mean(survey):
    sites = survey(100).assign(z=np.random.default_rng(5).normal(size=100))
    fit = KrigingModel(response="z", plug_in=True).fit(sites)
    assert codes(fit) == ["no_dependence"]
    new = fit.predict(survey(20, seed=1), quantity="observation")
    assert new["se"].mean() == pytest.approx(sites["z"].std(), rel=0.05)


def test_a_missing_trend_sends_the_range_to_its_bound(survey):
    sites = survey().eval("z = x + 0.1 * w")
    assert "range_at_bound" in codes(KrigingModel(response="z", method="reml").fit(sites))


def test_a_constant_is_predicted_as_itself_under_a_held_covariance(survey):
    np.testing.assert_allclose(HELD.fit(survey().assign(z=7)).predict(survey(5))["mean"], 7)


def test_one_site_is_enough_for_simple_kriging():
    site = pd.DataFrame({"x": [0], "y": [0], "z": [1.4]})
    found = replace(HELD, trend="0").fit(site).predict(site.assign(x=3)).iloc[0]
    assert (found["mean"], found["se"] ** 2) == pytest.approx((np.exp(-1), 1 - np.exp(-2) / 1.4))


def test_few_sites_are_flagged(survey):
    assert "few_sites" in codes(MODEL.fit(survey(12)))


@pytest.mark.parametrize(
    ("changes", "spoil", "message"),
    [
        ({}, lambda t: t.assign(z=7), r"'z' is constant \(7 at every site\)"),
        ({}, lambda t: t.assign(z=0), "'z' is constant"),
        ({}, lambda t: t.eval("z = 3 * w + 1"), "fitted exactly by the trend"),
        ({"trend": "w + v"}, lambda t: t.eval("v = 2 * w + 1"), "'v' is constant or collinear"),
        ({"trend": "x + y + w"}, lambda t: t[:3], "4 terms, but there are only 3 sites"),
        ({}, lambda t: t[:4], "only 4 sites, too few"),
        ({}, lambda t: t[:0], "no rows"),
        ({}, lambda t: t.assign(x=1, y=1), "at one place"),
        ({}, lambda t: t.assign(z=t["z"].mask(t.index == 4)), "row 4: 'z' is empty"),
        (
            {"nugget_variance": 0},
            lambda t: pd.concat([t, t[5:6].assign(z=0)], ignore_index=True),
            "rows 5 and 60 are duplicate sites",
        ),
        ({"nugget_variance": 0, "kernel": Gaussian(range=50)}, lambda t: t, "Allow a nugget"),
        ({"coefficients": {"intercept": 1}}, lambda t: t, "Did you mean 'Intercept'"),
        ({"variance": 1, "nugget_variance": 1, "nugget_ratio": 1}, lambda t: t, "at most two"),
        ({"nugget_variance": -1}, lambda t: t, "zero or more"),
        ({"nugget_variance": 1, "nugget_ratio": 0}, lambda t: t, "so is the other"),
        ({"trend": "z"}, lambda t: t, "must not use the response"),
        ({"method": "REML"}, lambda t: t, "must be ml or reml"),
    ],
)
def test_what_cannot_be_fitted_names_its_cause(survey, changes, spoil, message):
    with pytest.raises(InputError, match=message):
        replace(MODEL, **changes).fit(spoil(survey()))
