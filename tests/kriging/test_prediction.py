from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.spatial.distance import cdist

from krigeflow import Coordinates, Exponential, Gaussian, KrigingModel, Matern, load
from krigeflow.gaussian import validation
from krigeflow.kriging import diagnostics

HELD = KrigingModel(
    response="z", trend="w", kernel=Exponential(range=3), variance=2, nugget_variance=0.3
)


def kriging_system(sites, targets):
    """The means and the error covariance of the field, from the equations with multipliers."""

    def field(a, b):
        return 2 * np.exp(-cdist(a[["x", "y"]], b[["x", "y"]]) / 3)

    x, at = (table[["w"]].assign(one=1).to_numpy() for table in (sites, targets))
    left = np.block([[field(sites, sites) + 0.3 * np.eye(len(sites)), x], [x.T, np.zeros((2, 2))]])
    right = np.vstack([field(sites, targets), at.T])
    weights = np.linalg.solve(left, right)
    return weights[:-2].T @ sites["z"], field(targets, targets) - weights.T @ right


@pytest.mark.parametrize("finite", [False, True])
def test_blocks_equal_sums_over_the_kriging_system(survey, finite):
    sites = survey().assign(zone=["a", "b", "c"] * 20, area=2.0)
    cells = survey(30, seed=1).assign(zone=["a", "b"] * 15, area=np.arange(30.0))
    found = HELD.fit(sites).predict_blocks(
        cells, zones="zone", weight="area", observed=sites if finite else None
    )
    mean, covariance = kriging_system(sites, cells)
    assert list(found["zone"].unique()) == ["all", "a", "b", "c"][: 3 + finite]
    for row in found.itertuples():
        w, counted = (
            t["area"] * ((t["zone"] == row.zone) | (row.zone == "all")) for t in (cells, sites)
        )
        size = w.sum() + finite * counted.sum() if row.statistic == "mean" else 1
        assert row.estimate == pytest.approx((w @ mean + finite * counted @ sites["z"]) / size)
        assert row.se == pytest.approx(np.sqrt(w @ covariance @ w + finite * 0.3 * w @ w) / size)


def test_the_truth_is_added_up_like_the_estimates(survey):
    cells = survey(4).assign(zone=list("aabb"), z=[1, 2, 3, 6])
    fit = HELD.fit(survey())
    blocks = fit.predict_blocks(cells, zones="zone", weight=10)
    found = validation.beside_truth(fit.data, blocks, cells, zones="zone", weight=10)
    assert list(found["truth"]) == [120, 30, 90, 3, 1.5, 4.5]


@pytest.mark.parametrize(("quantity", "noise"), [("field", 0), ("observation", 0.3)])
def test_simulations_have_the_mean_and_covariance_of_kriging(survey, quantity, noise):
    sites, targets = survey(20), survey(6, seed=1).assign(w=[0, 1, -1, 5, 6, -6])
    draws = HELD.fit(sites).simulate(
        targets, draws=40_000, rng=np.random.default_rng(0), quantity=quantity
    )
    mean, covariance = kriging_system(sites, targets)
    covariance += noise * np.eye(6)
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), draws - mean[:, None])
    np.testing.assert_allclose(whitened.mean(axis=1), 0, atol=0.02)
    np.testing.assert_allclose(np.cov(whitened), np.eye(6), atol=0.03)


def test_cross_validation_equals_leaving_each_site_out(survey):
    sites = survey(25)
    found = HELD.fit(sites).cross_validate()
    for k in range(25):
        mean, covariance = kriging_system(sites.drop(k), sites.loc[[k]])
        assert (found["mean"][k], found["se"][k] ** 2) == pytest.approx(
            (mean[0], covariance[0, 0] + 0.3)
        )


def test_a_site_that_alone_determines_a_term_cannot_be_cross_validated(survey):
    sites = survey().assign(soil=["rare"] + ["common"] * 59)
    found = replace(HELD, trend="soil").fit(sites).cross_validate()
    assert list(found["se"].isna()) == [True] + [False] * 59
    assert validation.scores(found, level=0.95)["sites"] == 59


def test_scores_follow_their_definitions():
    table = pd.DataFrame(
        {"observed": [1, 7], "mean": [0, 1], "se": 2.0, "standardised_error": [0.5, 3]}
    )
    scores = validation.scores(table, level=0.95).values()
    cdf = stats.norm(0, 2).cdf
    crps = [
        integrate.quad(lambda x, y=y: (cdf(x) - (x > y)) ** 2, -30, 30, points=[y])[0]
        for y in (1, 6)
    ]
    assert list(scores) == pytest.approx([2, -3.5, np.sqrt(18.5), 3.5, np.mean(crps), 0.5, 4.625])


def test_cross_validation_flags_a_wrong_covariance_and_a_wild_value(survey):
    def codes(model, sites):
        return [
            flag.code for flag in diagnostics.validation_doubts(model.fit(sites).cross_validate())
        ]

    sites, free = survey(100), KrigingModel(response="z", trend="w")
    assert codes(free, sites) == []
    assert codes(replace(HELD, variance=20, nugget_variance=3), sites) == ["miscalibrated"]
    assert codes(free, sites.assign(z=sites["z"] + 15 * (sites.index == 7))) == ["outliers"]


def test_at_a_site_a_nugget_smooths_and_none_interpolates(survey):
    sites = survey()
    exact, smooth = (replace(HELD, nugget_variance=v).fit(sites) for v in (0, 0.3))
    np.testing.assert_allclose(exact.predict(sites)["mean"], sites["z"])
    np.testing.assert_allclose(exact.predict(sites)["se"], 0, atol=1e-6)
    draws = exact.simulate(sites[:5], draws=2, rng=np.random.default_rng(0))
    np.testing.assert_allclose(draws.T, [sites["z"][:5]] * 2, atol=1e-5)
    np.testing.assert_allclose(smooth.predict(sites)["mean"], kriging_system(sites, sites)[0])


def test_no_variance_is_negative_where_the_matrix_is_barely_invertible(survey):
    sites = survey()
    fit = replace(HELD, kernel=Gaussian(range=4), nugget_variance=0).fit(sites)
    assert (fit.predict(pd.concat([sites, sites + 1e-7]))["se"] >= 0).all()
    assert (fit.predict_blocks(sites)["se"] >= 0).all()


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize("kernel", [Exponential(), Matern(smoothness=1.5, angle=None, ratio=None)])
def test_a_change_of_units_changes_only_the_units(survey, method, kernel):
    model = KrigingModel(
        response="z", trend="x + y + w", kernel=kernel, method=method, plug_in=True
    )
    sites, targets = survey(80), survey(10, seed=1)
    change = "x = 1000 * x + 5e5 \n y = 1000 * y + 6e6 \n z = 1e6 * z"
    small, large = model.fit(sites), model.fit(sites.eval(change))
    np.testing.assert_allclose(
        large.predict(targets.eval(change)), 1e6 * small.predict(targets), rtol=1e-6
    )
    factors = pd.Series(
        {"range": 1e3, "variance": 1e12, "nugget_variance": 1e12, "spatial_share": 1}
    )
    before, after = (
        fit.parameters().set_index("parameter").loc[factors.index, "estimate":"upper"]
        for fit in (small, large)
    )
    np.testing.assert_allclose(after, before.mul(factors, axis=0), rtol=1e-5)


def test_the_date_line_makes_no_difference(survey):
    model = KrigingModel(
        response="z", trend="w", coordinates=Coordinates(crs="EPSG:4326"), plug_in=True
    )
    sites, targets = survey(), survey(10, seed=1)
    across = "x = (x + 355) % 360 - 180"
    found = model.fit(sites.eval(across)).predict(targets.eval(across))
    np.testing.assert_allclose(found, model.fit(sites).predict(targets), rtol=1e-6)


def test_a_saved_fit_loads_and_predicts_the_same(survey, tmp_path):
    sites = survey().assign(soil=["clay", "sand"] * 30)
    model = KrigingModel(response="z", trend="bs(w, df=4) + soil", kernel=Matern(), method="reml")
    fit = model.fit(sites)
    fit.save(tmp_path / "fit.json")
    loaded = load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.predict(sites[:3]), fit.predict(sites[:3]))
    assert loaded.summary() == fit.summary()
    assert "dense solver" in fit.summary()


def test_the_overview_shows_the_variogram(colorado_fit):
    (axes,) = (ax for ax in colorado_fit.plot().axes if ax.get_ylabel() == "Semivariance")
    np.testing.assert_allclose(
        axes.collections[0].get_offsets(), colorado_fit.variogram().iloc[:, 1:]
    )


def test_a_unit_that_is_both_measured_and_predicted_is_flagged(survey):
    sites, fit = survey(), HELD.fit(survey())
    assert fit.predict_blocks(sites[:1], observed=sites)["flags"][0] == "counted_twice"
    assert fit.predict_blocks(sites[:1], observed=sites[1:])["flags"][0] == ""


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_vecchia_with_every_site_as_a_neighbour_gives_the_dense_fit(survey, method):
    sites, targets = survey(), survey(8, seed=1)
    model = KrigingModel(response="z", trend="w", method=method)
    dense, vecchia = model.fit(sites), replace(model, solver="vecchia", neighbours=70).fit(sites)
    assert "vecchia solver" in vecchia.describe()
    for result in (
        lambda fit: fit.parameters(),
        lambda fit: fit.predict(targets),
        lambda fit: fit.predict_blocks(targets),
        lambda fit: fit.cross_validate(),
    ):
        pd.testing.assert_frame_equal(result(vecchia), result(dense), rtol=1e-4)
