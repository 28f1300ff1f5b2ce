"""Pointwise edges under Vecchia's approximation, with time and with transforms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from scipy.spatial.distance import cdist

import krigeflow
from krigeflow import Exponential, InputError, KrigingModel, Structure
from krigeflow.causal import Bisquare, CausalModel, Mesh, Pointwise, Variable

TARGETS = pd.DataFrame({"x": [0.3, 0.8], "y": [0.5, 0.1]})
FREE = [Variable(name, kernel=Exponential()) for name in "ab"]


def known(name, reach, variance, **keys):
    kernel = Exponential(range=reach)
    return Variable(name, kernel=kernel, variance=variance, nugget_variance=0.2, **keys)


@pytest.fixture(scope="module")
def years():
    """A model whose fields change from year to year, and a survey of it with gaps."""
    changing = Structure(Exponential(range=0.2), 0.5)
    model = CausalModel(
        variables=[
            known("a", 0.4, 1.0, changing=changing, correlation=0.6),
            known("b", 0.1, 0.3, changing=changing, correlation=0.2),
        ],
        interactions=Pointwise(amplitude=-0.7),
        error_correlation=0.3,
        time="year",
        over_time="ar1",
    )
    rng = np.random.default_rng(2)
    places = pd.DataFrame(np.tile(rng.random((20, 2)), (3, 1)), columns=["x", "y"])
    table = model.simulate(places.assign(year=np.repeat([2001, 2002, 2004], 20)), rng=rng)
    table[["a", "b"]] = table[["a", "b"]].mask(rng.random((60, 2)) < 0.2)
    return model, table.dropna(subset=["a", "b"], how="all")


def test_with_every_site_as_a_neighbour_vecchia_equals_dense(survey):
    model = CausalModel(variables=FREE, interactions=Pointwise(), error_correlation=None)
    dense, near = (
        replace(model, solver=s, neighbours=90).fit(survey) for s in ("dense", "vecchia")
    )
    assert "vecchia solver" in near.describe()
    for table in (
        lambda f: f.parameters(),
        lambda f: f.predict(TARGETS),
        lambda f: f.cross_validate(),
    ):
        pd.testing.assert_frame_equal(table(near), table(dense), rtol=1e-3, atol=1e-4)


def test_chains_and_their_dic_are_the_same_under_both_solvers(years):
    model, table = years
    model = replace(model, interactions=Pointwise(), neighbours=120)
    dense, near = (
        replace(model, solver=solver)
        .sample(table, rng=np.random.default_rng(0), chains=2, draws=20, warmup=0, thin=1)
        .estimates.criteria()
        for solver in ("dense", "vecchia")
    )
    assert near == pytest.approx(dense, rel=1e-4)


@pytest.mark.parametrize("solver", ["dense", "vecchia"])
def test_time_gives_the_density_and_the_cokriging_of_its_equations(years, solver, tmp_path):
    model, sites = years
    replace(model, solver=solver, neighbours=120).fit(sites).save(tmp_path / "fit.json")
    fit, table = (
        krigeflow.load(tmp_path / "fit.json"),
        pd.concat([sites, TARGETS.assign(year=2002)]),
    )
    d, gap = cdist(table[["x", "y"]], table[["x", "y"]]), cdist(table[["year"]], table[["year"]])
    a = np.exp(-d / 0.4) + 0.5 * np.exp(-d / 0.2) * 0.6**gap
    own = 0.3 * np.exp(-d / 0.1) + 0.5 * np.exp(-d / 0.2) * 0.2**gap
    fields = np.block([[a, -0.7 * a], [-0.7 * a, 0.49 * a + own]])
    sigma = fields + 0.2 * np.kron([[1, 0.3], [0.3, 1]], np.eye(len(table)))
    x = linalg.block_diag(*[pd.get_dummies(table["year"]).to_numpy(float)] * 2)
    z, wanted = (
        table[["a", "b"]].to_numpy().T.ravel(),
        np.tile(np.arange(len(table)) >= len(sites), 2),
    )
    seen = np.isfinite(z)
    q = np.linalg.inv(sigma[seen][:, seen])
    beta = np.linalg.solve(x[seen].T @ q @ x[seen], x[seen].T @ q @ z[seen])
    density = stats.multivariate_normal(x[seen] @ beta, sigma[seen][:, seen]).logpdf(z[seen])
    assert fit.estimates.criteria()["log_likelihood"] == pytest.approx(density)
    found = fit.predict(TARGETS, times=[2002])
    expected = x[wanted] @ beta + fields[wanted][:, seen] @ q @ (z - x @ beta)[seen]
    np.testing.assert_allclose(found["mean"], expected, atol=1e-7)
    assert fit.predict(TARGETS)["time"].tolist() == [2001, 2001, 2002, 2002, 2004, 2004] * 2
    assert fit.predict(TARGETS, times=[2003])["flags"].str.contains("unsurveyed_time").all()


def test_an_edge_over_a_mesh_acts_within_each_time(years):
    model = replace(
        years[0], interactions=Bisquare(amplitude=3, radius=0.4), mesh=Mesh(spacing=0.1, margin=0.4)
    )
    places = pd.concat([TARGETS.assign(year=year) for year in (2001, 2003)])

    def of_cause(reach, variance):
        variables = [known("a", reach, variance), known("b", 1.0, 0.0)]
        alone = replace(model, variables=variables, time=None, over_time="none")
        return alone.covariance(TARGETS)[:2, 2:]

    expected = np.kron(np.ones((2, 2)), of_cause(0.4, 1.0))
    expected += np.kron([[1, 0.36], [0.36, 1]], of_cause(0.2, 0.5))
    np.testing.assert_allclose(model.covariance(places)[:4, 4:], expected, atol=1e-12)


@pytest.mark.parametrize("transform", ["log", {"box_cox": 0.5}])
def test_without_an_edge_each_variable_is_kriged_under_its_own_transform(years, transform):
    table = years[1].assign(a=lambda t: np.exp(t["a"] / 2 + 2))
    changing = Structure(Exponential(range=0.2), 0.1)
    variables = [known(name, 0.3, 0.4, changing=changing) for name in "ab"]
    fit = CausalModel(variables=variables, transform={"a": transform}, time="year").fit(table)
    found, total = fit.predict(TARGETS, times=[2002, 2006]), 0.0
    for name, own in (("a", transform), ("b", None)):
        alone = KrigingModel(
            response=name,
            kernel=Exponential(range=0.3),
            variance=0.4,
            nugget_variance=0.2,
            changing=changing,
            time="year",
            transform=own,
        ).fit(table.dropna(subset=name))
        total, ours = total + alone.log_likelihood, found[found["variable"] == name]
        with pytest.warns(UserWarning, match="unsurveyed_time"):
            field, new = (
                alone.predict(TARGETS, times=[2002, 2006], quantity=quantity)
                for quantity in ("field", "observation")
            )
        pd.testing.assert_frame_equal(ours[field.columns], field)
        np.testing.assert_allclose(ours["se_measurement"], new["se"])
    assert fit.estimates.criteria()["log_likelihood"] == pytest.approx(total)


def test_a_large_graph_on_unshared_sites_is_recovered():
    edges = {("a", "b"): 0.8, ("b", "c"): -0.6}
    truth = CausalModel(
        variables=[known("a", 0.1, 1.0), known("b", 0.05, 0.4), known("c", 0.08, 0.3)],
        interactions={edge: Pointwise(amplitude=value) for edge, value in edges.items()},
        solver="vecchia",
    )
    rng = np.random.default_rng(4)
    table = truth.simulate(pd.DataFrame(rng.random((1800, 2)), columns=["x", "y"]), rng=rng)
    for k, name in enumerate("abc"):
        table[name] = table[name].where(table.index % 3 == k)
    free = [Variable(name, kernel=Exponential()) for name in "abc"]
    fit = CausalModel(variables=free, interactions=dict.fromkeys(edges, Pointwise())).fit(table)
    assert fit.solver_name == "vecchia" and not fit.flags
    found, true = fit.parameters(level=0.999), truth.fit(table).parameters()["estimate"]
    assert true.between(found["lower"], found["upper"])[:-2].all()
    assert found.query("parameter == 'amplitude'")["se"].max() < 0.1
    predicted = fit.predict(table[table["c"].isna()]).query("variable == 'c'")
    covered = table["true_c"][predicted.index].between(predicted["lower"], predicted["upper"])
    assert 0.92 < covered.mean() < 0.98


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "vecchia", "interactions": Bisquare()}, "only the dense solver takes"),
        ({"solver": "vechia"}, "Did you mean 'vecchia'"),
        ({"transform": {"c": "log"}}, "'c', which is not a variable"),
        ({"transform": {"a": "sqrt"}}, "must be 'log' or"),
        ({"transform": {"b": "log"}}, "needs values above zero"),
        ({"over_time": "ar1"}, "needs 'time'"),
        ({"time": "year"}, "only one 'year'"),
        ({"time": "day"}, "no column 'day'"),
    ],
)
def test_a_mistake_is_named(survey, options, message):
    with pytest.raises(InputError, match=message):
        CausalModel(variables=["a", "b"], **options).fit(survey.assign(year=2001))
