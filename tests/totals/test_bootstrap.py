"""Totals and cell summaries against closed forms and against the draws themselves."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import krigeflow
from krigeflow import CopulaFit, CopulaModel, Exponential, InputError


def rng(seed=0):
    return np.random.default_rng(seed)


MODEL = CopulaModel(response="fulmar", zero="depth", positive="depth")


@pytest.fixture(scope="module", params=["calibrated", "plain"])
def fit(fulmar, request):
    return replace(MODEL, estimator=request.param).fit(fulmar.iloc[::3])


@pytest.fixture(scope="module")
def plain(fulmar):
    return replace(MODEL, estimator="plain").fit(fulmar.iloc[::3])


@pytest.fixture(scope="module")
def cells(fulmar_grid):
    return fulmar_grid.iloc[::40]


def with_parameters(fit, x):
    """The fit, as if ``x`` were known to be the truth."""
    stored = fit.to_dict() | {"estimate": list(x), "covariance": np.zeros((len(x),) * 2).tolist()}
    return CopulaFit.from_dict(stored)


def test_draws_follow_the_exact_conditional_distribution():
    """Rejection sampling gives the cells' scores given four positive plots and three zeros."""
    plots = pd.DataFrame({"x": np.arange(7.0), "y": 0.0, "v": [3, 0, 0, 0.5, 9, 0, 1.2]})
    cells = pd.DataFrame({"x": [1.5, 3.8, 4.2], "y": 0.3})
    fitted = CopulaModel(response="v", margin="lognormal", estimator="plain").fit(plots)
    fit = with_parameters(fitted, [special.logit(0.4), 0.5, np.log(0.8), 0.8, np.log(2.0)])

    xy = pd.concat([plots, cells])[["x", "y"]].to_numpy()
    sigma = 0.8 * np.exp(-np.linalg.norm(xy[:, None] - xy, axis=2) / 2) + 0.2 * np.eye(10)
    margin, seen, rest = stats.lognorm(0.8, scale=np.exp(0.5)), [0, 3, 4, 6], [1, 2, 5, 7, 8, 9]
    z = stats.norm.ppf(0.4 + 0.6 * margin.cdf(plots["v"][seen]))
    slope = sigma[rest][:, seen] @ np.linalg.inv(sigma[seen][:, seen])
    draws = rng().multivariate_normal(
        slope @ z, sigma[rest][:, rest] - slope @ sigma[seen][:, rest], 2_000_000
    )
    u = stats.norm.cdf(draws[(draws[:, :3] < stats.norm.ppf(0.4)).all(axis=1), 3:])
    expected = margin.ppf(np.maximum(u - 0.4, 0) / 0.6)

    totals = fit.predict_totals(cells, draws=10_000, rng=rng())
    assert totals.cells["zero_probability"].tolist() == pytest.approx(
        (expected == 0).mean(0), abs=0.02
    )
    assert totals.zones["mean"][0] == pytest.approx(expected.sum(axis=1).mean(), rel=0.03)
    assert totals.zones["upper"][0] == pytest.approx(
        np.quantile(expected.sum(axis=1), 0.975), rel=0.06
    )


def test_the_error_of_a_large_total_is_that_of_the_estimated_mean():
    """With independent plots and no zeros, var(log mean) = σ²/n + σ⁴/2n."""
    plots = pd.DataFrame({"x": 0.0, "y": 0.0, "v": rng().lognormal(0, 0.7, 100)})
    fit = CopulaModel(response="v", margin="lognormal", kernel=None, estimator="plain").fit(plots)
    draws = fit.predict_totals(plots.loc[[0] * 4000], draws=2000, rng=rng()).draws["all"]
    variance = np.log(plots["v"]).var(ddof=0)
    expected = (variance + variance**2 / 2) / 100 + np.expm1(variance) / 4000
    assert np.log(draws).std() == pytest.approx(np.sqrt(expected), rel=0.06)


@pytest.mark.parametrize(("draws", "level"), [(2, 0.95), (47, 0.5), (210, 0.95)])
def test_streamed_summaries_equal_those_of_all_the_draws(plain, cells, draws, level):
    fit = plain
    every = fit.simulate(cells, draws=draws, rng=rng())
    totals = fit.predict_totals(cells, zones="area", weight=25, draws=draws, level=level, rng=rng())
    ends = np.quantile(every, [(1 - level) / 2, (1 + level) / 2], axis=1, method="weibull")
    expected = [every.mean(axis=1), every.std(axis=1, ddof=1), *ends, (every == 0).mean(axis=1)]
    assert totals.cells.to_numpy() == pytest.approx(np.column_stack(expected), rel=1e-5, abs=1e-6)
    zones = totals.zones.set_index("zone")
    assert zones.index[0] == "all"
    assert zones.loc["2", "estimate"] == pytest.approx(
        np.median(25 * every[cells["area"] == 2].sum(0))
    )
    assert zones["mean"].iloc[1:].sum() == pytest.approx(zones.loc["all", "mean"])


def test_batches_change_nothing(fit, cells):
    prediction = fit.prediction(fit.region(cells))

    def run(batches):
        groups = (prediction.groups(130, rng(), batch=k, batches=batches) for k in range(batches))
        parts = [prediction.tally(each, draws=130, level=0.9) for each in groups]
        return prediction.totals(parts, level=0.9)

    whole, split = run(1), run(3)
    pd.testing.assert_frame_equal(whole.zones, split.zones, check_exact=True)
    pd.testing.assert_frame_equal(whole.cells, split.cells)


def test_counted_plots_add_their_weighted_amounts(fit, cells):
    without, counted = (
        fit.predict_totals(cells, weight=2, count_plots=count, draws=20, rng=rng()).zones["mean"]
        for count in (False, True)
    )
    assert (counted - without).tolist() == pytest.approx([2 * fit.plots["fulmar"].sum()])


def test_counted_plots_that_are_also_cells_are_flagged(fit):
    totals = fit.predict_totals(fit.plots[:3], count_plots=True, draws=20, rng=rng())
    assert "counted_twice" in totals.zones["flags"][0]


def test_a_saved_fit_predicts_the_same(fit, cells, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded = krigeflow.load(tmp_path / "fit.json")
    assert loaded.summary() == fit.summary()
    pd.testing.assert_frame_equal(*(f.predict(cells, draws=20, rng=rng()) for f in (fit, loaded)))


def test_units_change_nothing_but_the_units(fit, cells):
    def rescaled(table):
        return table.assign(
            x=table["x"] / 1000, y=table["y"] / 1000, depth=1e4 + table["depth"] * 50
        )

    other = fit.model.fit(rescaled(fit.plots).assign(fulmar=fit.plots["fulmar"] * 1e6))
    assert other.covariance.kernel.range * 1000 == pytest.approx(
        fit.covariance.kernel.range, rel=1e-4
    )
    assert other.simulate(rescaled(cells), draws=20, rng=rng()).sum() == pytest.approx(
        1e6 * fit.simulate(cells, draws=20, rng=rng()).sum(), rel=1e-3
    )


def test_the_ceiling_holds_back_a_wild_cell_and_says_so(fit, cells):
    wild = cells.assign(depth=cells["depth"].mask(cells.index == 40, 1e5))
    totals = fit.predict_totals(wild, draws=200, rng=rng())
    assert any("row 40" in flag.message for flag in totals.flags)
    assert totals.cells["mean"].max() < 5 * fit.plots["fulmar"].max()
    with pytest.raises(InputError, match="overflow"):
        replace(fit.model, ceiling=None).fit(fit.plots).predict_totals(wild, draws=20, rng=rng())


def test_the_ceiling_spares_cells_like_the_plots_however_high_the_intercept(plain):
    fit = plain
    x = fit.estimate.x + 8.0 * (np.array(fit.parameters()["parameter"][:7]) == "positive:Intercept")
    raised = with_parameters(fit, x)
    free = CopulaFit.from_dict(
        raised.to_dict() | {"model": replace(fit.model, ceiling=None).to_dict()}
    )
    like_the_plots = fit.plots[fit.plots["fulmar"] > 0]
    assert raised.naive_amounts(like_the_plots) == pytest.approx(free.naive_amounts(like_the_plots))
    assert raised.naive_amounts(like_the_plots).sum() > 0


def test_too_few_draws_are_flagged_in_the_table(fit, cells):
    assert "few_draws" in fit.predict_totals(cells, draws=40, rng=rng()).zones["flags"][0]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"depth": np.nan}, {}, "'depth' is empty"),
        ({"area": "all"}, {"zones": "area"}, "name of the whole region"),
        ({"area": None}, {"zones": "area"}, "needs a zone"),
        ({"area": -1.0}, {"weight": "area"}, "cannot be negative"),
        ({}, {"draws": 10**8}, "limit of 1,000,000"),
        ({}, {"level": 95}, "between 0 and 1"),
    ],
)
def test_cells_that_cannot_be_added_up_get_their_cause(fit, cells, change, options, message):
    with pytest.raises(InputError, match=message):
        fit.predict_totals(cells.assign(**change), **{"draws": 20} | options, rng=rng())


def test_only_the_jittered_fit_depends_on_the_generator(plain):
    fit = plain
    assert fit.model.fit(fit.plots, rng=rng(5)).log_likelihood == fit.log_likelihood
    jittered = replace(fit.model, likelihood="jittered", kernel=Exponential(range=2e4))
    assert len({jittered.fit(fit.plots, rng=rng(seed)).log_likelihood for seed in (1, 1, 2)}) == 2
    with pytest.raises(InputError, match="rng"):
        jittered.fit(fit.plots)
