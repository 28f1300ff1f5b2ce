"""Counts, upper limits and groups."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats
from scipy.spatial.distance import cdist

import krigeflow
from krigeflow import CopulaModel, InputError
from krigeflow.totals.margins import MarginModel
from krigeflow.totals.margins.counts import NegativeBinomial, Poisson
from krigeflow.totals.margins.hurdle import CountHurdle
from krigeflow.totals.predicting.forecast import Forecast


def rng(seed=0):
    return np.random.default_rng(seed)


def field(size, seed=0, share=0.6, groups=0.0):
    """Plots with a covariate, an effort, a vessel, and the uniform ``p`` of a Gaussian copula."""
    plots = pd.DataFrame(rng(seed).uniform(size=(size, 4)), columns=["x", "y", "u", "hours"])
    plots = plots.assign(hours=0.5 + 2 * plots["hours"], vessel=np.arange(size) % 25)
    xy, vessel = plots[["x", "y"]], plots["vessel"].to_numpy()
    sigma = share * np.exp(-cdist(xy, xy) / 0.1) + groups * (vessel[:, None] == vessel)
    np.fill_diagonal(sigma, 1.0)
    return plots.assign(p=special.ndtr(np.linalg.cholesky(sigma) @ rng(seed + 1).normal(size=size)))


def negative_binomial(mean, size=1.5):
    return stats.nbinom(size, size / (size + mean))


@pytest.mark.parametrize("mean", [0.05, 3.0, 900.0])
@pytest.mark.parametrize("family", [Poisson(), NegativeBinomial()])
def test_a_count_family_is_scipys(family, mean):
    shape = np.log([1.5**-0.5])[: len(family.shape_names)]
    reference = negative_binomial(mean) if len(shape) else stats.poisson(mean)
    above, location = rng().uniform(size=300) ** 3, np.full(300, np.log(mean))
    y = reference.isf(above)
    assert family.amount(np.log(above), location, shape).tolist() == y.tolist()
    assert family.log_density(y, location, shape) == pytest.approx(reference.logpmf(y))
    assert family.log_survival(y, location, shape) == pytest.approx(reference.logsf(y))


def test_a_forecast_of_counts_has_the_moments_of_the_distribution():
    mean, one = np.array([0.2, 4.0, 40.0]), np.ones(3)
    hurdle = CountHurdle(
        NegativeBinomial(own_zeros=True), 0 * one, np.log(mean), np.log([0.8]), one
    )
    first, second = Forecast(hurdle, 0 * one, one).moments(2)
    assert first == pytest.approx(mean, rel=0.01)
    assert second - first**2 == pytest.approx(mean + 0.64 * mean**2, rel=0.03)


def test_a_poisson_regression_with_effort_is_that_of_statsmodels():
    plots = field(200, share=0)
    plots["n"] = stats.poisson(plots["hours"] * np.exp(plots["u"])).ppf(plots["p"])
    keys = {"zero": None, "positive": "u", "effort": "hours", "standardise": False}
    table = MarginModel(response="n", margin="poisson", **keys).fit(plots).table
    terms = sm.add_constant(plots["u"])
    glm = sm.GLM(plots["n"], terms, sm.families.Poisson(), exposure=plots["hours"]).fit()
    assert table["estimate"].tolist() == pytest.approx(glm.params.tolist(), abs=1e-3)
    assert table["se"].tolist() == pytest.approx(glm.bse.tolist(), rel=1e-3)


@pytest.mark.parametrize("zero", ["none", "1"])
def test_the_likelihood_of_counts_is_the_chance_of_their_box(zero):
    plots = field(7, seed=3).assign(n=[0, 1, 4, 2, 0, 6, 3])
    keys = {"margin": "negative_binomial", "zero": zero, "upper_limit": 6}
    likelihood = CopulaModel(response="n", **keys).fit(plots).likelihood
    counts, y = negative_binomial(2.5), plots["n"].to_numpy()
    p = counts.pmf(0) if zero == "none" else 0.3
    ends = [1 - (1 - p) * counts.sf(k) / counts.sf(0) for k in (y - 1, y)]
    lower, upper = special.ndtri([np.where(y == 0, 0, ends[0]), np.where(y == 6, 1, ends[1])])
    sigma = 0.5 * np.exp(-cdist(*[plots[["x", "y"]]] * 2) / 0.4) + 0.5 * np.eye(7)
    chance = stats.multivariate_normal(cov=sigma, seed=1, abseps=1e-9).cdf(upper, lower_limit=lower)
    x = [special.logit(0.3)] * (zero == "1") + [np.log(2.5), np.log(1.5**-0.5), 0.5, np.log(0.4)]
    value = likelihood(np.array(x)).value - likelihood.log_prior(np.array(x))
    assert value == pytest.approx(np.log(chance), abs=0.01)


@pytest.mark.parametrize(
    "keys",
    [
        {"margin": "poisson", "zero": "none", "effort": "hours"},
        {"margin": "negative_binomial", "groups": "vessel", "upper_limit": 5},
        {"margin": "gamma", "upper_limit": 5, "time": "year", "over_time": "ar1"},
    ],
)
def test_the_gradient_and_the_information_agree_with_differences(keys):
    plots = field(60).assign(year=np.repeat([1, 2, 5], 20))
    plots["n"] = np.minimum(negative_binomial(2.0).ppf(plots["p"]), 5)
    model = CopulaModel(response="n", positive="u", **keys)
    margins = model.margin_model.fit(plots)
    likelihood = model.likelihood_of(plots, margins, None)
    x = np.append(margins.coefficients + 0.05, likelihood.start(margins.coefficients))
    at, sides = (
        likelihood(x),
        [(likelihood(x + h), likelihood(x - h)) for h in 1e-3 * np.eye(len(x))],
    )
    assert at.gradient == pytest.approx([(a.value - b.value) / 2e-3 for a, b in sides], abs=2e-3)
    bends = np.array([(b.gradient - a.gradient) / 2e-3 for a, b in sides])
    scale = np.sqrt(np.outer(*[np.maximum(np.abs(np.diag(bends)), 1)] * 2))
    assert at.information() / scale == pytest.approx(bends / scale, abs=0.05)


@pytest.fixture(scope="module")
def counted():
    plots = field(500, share=0.4, groups=0.25)
    plots["n"] = negative_binomial(plots["hours"] * np.exp(plots["u"])).ppf(plots["p"])
    keys = {"zero": "none", "positive": "u", "effort": "hours", "standardise": False}
    return CopulaModel(response="n", groups="vessel", **keys).fit(plots)


def test_counts_in_groups_give_back_their_parameters(counted):
    truth = {"positive:Intercept": 0, "positive:u": 1, "size": 1.5, "range": 0.1}
    truth |= {"spatial_share": 0.4, "group_variance": 0.25}
    table = counted.parameters(level=0.999).set_index("parameter").loc[list(truth)]
    assert pd.Series(truth).between(table["lower"], table["upper"]).all(), table
    assert table.loc["group_variance", "lower"] > 0


def test_drawn_counts_are_whole_and_have_the_predicted_mean(counted, tmp_path):
    counted.save(tmp_path / "fit.json")
    cells = field(60, seed=5)[["x", "y", "u"]]
    drawn = krigeflow.load(tmp_path / "fit.json").simulate(cells, draws=1000, rng=rng())
    assert (drawn % 1 == 0).all()
    assert drawn.mean() == pytest.approx(counted.predict(cells, rng=rng())["mean"].mean(), rel=0.04)


def test_a_cell_of_a_known_group_takes_its_effect(counted):
    cells = pd.DataFrame({"x": 0.5, "y": 0.5, "u": 0.5, "vessel": np.arange(25.0)})
    means = counted.predict(cells, rng=rng())["mean"]
    assert stats.spearmanr(means, counted.plots.groupby("vessel")["p"].mean())[0] > 0.8


@pytest.mark.parametrize(
    ("amounts", "chosen"),
    [
        (negative_binomial(2.0), "negative_binomial"),
        (stats.lognorm(1.2, 0.5, 8), "generalised_gamma"),
    ],
)
def test_auto_compares_the_chances_of_whole_numbers_and_says_which_won(amounts, chosen):
    plots = field(600, share=0)
    plots["n"] = amounts.ppf(plots["p"]).round()
    fit = CopulaModel(response="n", kernel=None).fit(plots)
    assert fit.margins.margins.family.name == chosen
    assert chosen.replace("_", " ") in fit.notes[-1].message
    # No distribution gives the plots more chance than their own frequencies do.
    best = -600 * stats.entropy(plots["n"].value_counts())
    assert fit.margins.comparison["log_likelihood"].max() < best


def test_an_upper_limit_gives_back_the_uncensored_margin_and_is_never_passed():
    plots = field(500, share=0.3)
    plots["cover"] = np.minimum(stats.lognorm(0.8, scale=70).ppf(plots["p"]), 100)
    fit = CopulaModel(response="cover", margin="lognormal", upper_limit=100).fit(plots)
    assert fit.parameters().set_index("parameter")["estimate"]["sigma"] == pytest.approx(
        0.8, abs=0.1
    )
    drawn = fit.simulate(field(200, seed=7), draws=100, rng=rng())
    assert drawn.max() == 100
    assert (drawn == 100).mean() == pytest.approx((plots["cover"] == 100).mean(), abs=0.04)
    assert drawn.mean() == pytest.approx(plots["cover"].mean(), rel=0.03)


@pytest.mark.parametrize(
    "keys", [{"method": "two_stage"}, {"estimator": "plain"}, {"solver": "vecchia"}]
)
def test_other_ways_to_fit_counts_give_much_the_same_total(counted, keys):
    plots, cells = counted.plots[:200], field(200, seed=5)[["x", "y", "u"]]
    usual, other = (
        model.fit(plots).predict_totals(cells, draws=200, rng=rng()).zones.iloc[0]
        for model in (counted.model, replace(counted.model, **keys))
    )
    assert other["estimate"] == pytest.approx(usual["estimate"], abs=usual["se"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"response": "p", "margin": "poisson"}, "needs whole numbers"),
        ({"upper_limit": 2}, "raise the limit"),
        ({"zero": "none", "margin": "gamma"}, "leaves the zeros to a count"),
        ({"groups": "p"}, "no effect of a group"),
    ],
)
def test_what_cannot_be_a_count_or_a_group_is_refused(counted, keys, message):
    with pytest.raises(InputError, match=message):
        CopulaModel(**{"response": "n"} | keys).fit(counted.plots)
