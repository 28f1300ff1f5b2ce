"""Both solvers against the textbook formulas, written out with plain inverses."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse, stats

from krigeflow.field.censoring import Intervals, propagate
from krigeflow.field.chain import Chain
from krigeflow.field.graph import joined
from krigeflow.field.kernels import Exponential, Gaussian, Matern, Spherical
from krigeflow.field.links import Autoregressive, SameLabel, SamePlace, SamePlot, SameTime
from krigeflow.field.locations import Locations, label_codes
from krigeflow.field.solvers import SingularCovarianceError, choose_solver
from krigeflow.field.solvers.separable import SumVariance
from krigeflow.field.terms import Covariance, Term

SITES = 90
LASTING = Term(Exponential(range=0.4), 1.7)
TURNED = Matern(range=0.2, smoothness=0.8, angle=30.0, ratio=0.4)
CASES = {
    "exponential": ([LASTING], 2),
    "line": ([Term(Spherical(range=0.3), 1.7)], 1),
    "space": ([Term(Gaussian(range=0.5), 1.7)], 3),
    "about to turn": ([Term(Exponential(range=0.4, angle=50.0), 1.7)], 2),
    "anisotropic": ([Term(TURNED, 1.7)], 3),
    "nested": ([LASTING, Term(TURNED, 0.5, name="short")], 2),
    "independent times": ([LASTING, Term(Spherical(range=0.6), 0.8, SameTime(), "changing")], 2),
    "everything": (
        [
            LASTING,
            Term(TURNED, 0.8, Autoregressive(0.6), "changing"),
            Term(None, 0.4, SameLabel("vessel"), "vessel"),
            Term(None, 0.3, SameLabel("cluster"), "cluster"),
            Term(None, 0.2, SamePlace(), "plot"),
        ],
        2,
    ),
    "a field for each vessel": (
        [
            Term(None, 0.5, Autoregressive(0.3), "year"),
            Term(Exponential(range=0.4), 1.0, SameLabel("vessel")),
        ],
        2,
    ),
    "groups alone": ([Term(None, 0.9, SameLabel("cluster"))], 2),
    "three responses": (
        [
            replace(LASTING, loadings=(1.0, -0.6, 0.0)),
            Term(TURNED, 0.8, Autoregressive(0.6), "changing", (0.0, 1.0, 0.7)),
            Term(None, 0.4, SameLabel("vessel"), "vessel", (0.5, 0.0, 1.0)),
            Term(None, 0.2, SamePlace(), "common"),
            Term(None, 0.3, SamePlot(), "first", (1.0, 0.8, -0.5)),
            Term(None, 0.2, SamePlot(), "second", (0.0, 1.0, 0.4)),
        ],
        2,
    ),
}


def field_matrix(covariance, a, b):
    """The sum of the terms between two tables, from their raw times and labels."""
    total, same_row = 0.0, a.index.to_numpy()[:, None] == b.index.to_numpy()
    here, there = a.filter(like="axis").to_numpy(), b.filter(like="axis").to_numpy()
    for term in covariance.terms:
        match term.link:
            case SameLabel(label=name):
                link = same_row | (a[name].to_numpy()[:, None] == b[name].to_numpy())
            case SamePlace():
                link = (here[:, None] == there).all(axis=2)
            case SamePlot():
                link = a["plot"].to_numpy()[:, None] == b["plot"].to_numpy()
            case SameTime():
                link = a["time"].to_numpy()[:, None] == b["time"].to_numpy()
            case Autoregressive(correlation=phi):
                link = phi ** np.abs(a["time"].to_numpy()[:, None] - b["time"].to_numpy())
            case _:
                link = 1.0
        if term.loadings:
            link = link * np.outer(*(np.take(term.loadings, rows["response"]) for rows in (a, b)))
        total += term.variance * link * (term.kernel.matrix(here, there) if term.kernel else 1.0)
    return total


def locations(table, sites=None):
    labels = {
        name: label_codes(table[name], None if sites is None else sites[name])
        for name in ("vessel", "cluster")
    }
    stacked = [table[name].to_numpy() for name in ("response", "plot") if name in table]
    return Locations(
        table.filter(like="axis").to_numpy(), table["time"].to_numpy(), labels, *stacked
    )


class Problem:
    """Sites far from the origin, two of them alike, some with much extra noise.

    Some targets lie at a site, and some have a new time, a new label or none. With several
    responses, some rows share a plot, and a target has a measured plot, a new one or none.
    """

    def __init__(self, solver, case):
        terms, dimensions = CASES[case]
        rng = np.random.default_rng(1)
        points = 1000 + rng.uniform(size=(SITES, dimensions))
        points[1], points[80:] = points[0], points[2:12]
        beyond = np.vstack([1000 + rng.uniform(-0.2, 1.2, (40, dimensions)), points[:3]])
        table = pd.DataFrame(np.vstack([points, beyond])).add_prefix("axis")
        for name, of_sites, of_targets in [
            ("time", [2001.0, 2002.0, 2004.5], [2001.0, 2003.0, 2004.5, 2007.0]),
            ("vessel", [1.0, 2.0, 3.0], [2.0, 3.0, 4.0, np.nan]),
            ("cluster", [*range(40), np.nan, np.nan], [*range(35, 45), np.nan, np.nan]),
        ]:
            table[name] = np.append(rng.choice(of_sites, SITES), rng.choice(of_targets, 43))
        table.iloc[:2, -3:] = [2001.0, 1.0, 0.0]
        if terms[0].loadings:
            table["vessel"] = table["vessel"].fillna(4.0)
            table["plot"] = np.where(np.arange(len(table)) < 120, np.arange(len(table)), np.nan)
            table.iloc[[*range(50, 80), *range(90, 100)]] = table.iloc[
                [*range(20, 50), *range(15, 25)]
            ]
            table.iloc[100:105] = table.iloc[105:110]
            table["response"] = np.append([0, 0], np.arange(2, len(table)) % 7 % 3)
        self.table, targets = table[:SITES], table[SITES:]
        self.sites, self.targets = locations(self.table), locations(targets, self.table)
        self.extra = rng.choice([0.0, 0.5, 1e4], SITES)
        self.values = rng.normal(size=(SITES, 3))
        self.covariance = Covariance(tuple(terms), 0.3)
        self.names = ["nugget"] + [
            term.full_name(own)
            for term in terms
            for own in term.parameters
            if own not in ("angle", "ratio") or term.kernel.angle
        ]
        self.solver = choose_solver(self.sites, solver, neighbours=SITES)
        self.factor = self.solver.factor(self.covariance, self.extra)
        self.sigma = self.matrix(self.covariance)
        self.precision = np.linalg.inv(self.sigma)
        cross = field_matrix(self.covariance, targets, self.table)
        self.mean = cross @ self.precision @ self.values
        prior = field_matrix(self.covariance, targets, targets)
        self.posterior = prior - cross @ self.precision @ cross.T

    def matrix(self, covariance):
        field = field_matrix(covariance, self.table, self.table)
        return field + np.diag(covariance.nugget + self.extra)

    def changes(self):
        def moved(name, step):
            return self.matrix(self.covariance.at({name: self.covariance.working(name) + step}))

        return [(moved(name, 1e-5) - moved(name, -1e-5)) / 2e-5 for name in self.names]


@pytest.fixture(
    scope="module", params=[(s, c) for s in ("dense", "vecchia") for c in CASES], ids=str
)
def problem(request):
    return Problem(*request.param)


def test_the_likelihood_is_exact_when_every_site_is_a_neighbour(problem):
    y, factor = problem.values[:, 0], problem.factor
    found = -(factor.log_determinant + y @ factor.solve(y) + SITES * np.log(2 * np.pi)) / 2
    assert found == pytest.approx(stats.multivariate_normal(cov=problem.sigma).logpdf(y), rel=1e-10)
    np.testing.assert_allclose(factor.solve(np.eye(SITES)), problem.precision, atol=1e-9)
    i, j = np.random.default_rng(5).integers(SITES, size=(2, 300))
    np.testing.assert_allclose(factor.precision_at(i, j), problem.precision[i, j], atol=1e-9)
    np.testing.assert_allclose(factor.precision_diagonal(), np.diag(problem.precision), rtol=1e-9)


def test_the_gradient_and_information_follow_the_trace_formulas(problem):
    q, changes = problem.precision, problem.changes()
    a = q @ problem.values
    found = problem.factor.derivatives(problem.values, problem.names)
    close = {"rtol": 1e-5, "atol": 1e-6}
    np.testing.assert_allclose(found.log_determinant, [np.trace(q @ c) for c in changes], **close)
    np.testing.assert_allclose(found.quadratic, [-np.diag(a.T @ c @ a) for c in changes], **close)
    np.testing.assert_allclose(found.moved().T, [c @ a[:, 0] for c in changes], **close)
    slopes = [(a[:, 0] @ c @ a[:, 0] - np.trace(q @ c)) / 2 for c in changes]
    found = problem.factor.gradient(problem.values[:, 0], problem.names)
    np.testing.assert_allclose(found, slopes, **close)
    expected = [[np.trace(q @ c @ q @ d) / 2 for c in changes] for d in changes]
    np.testing.assert_allclose(problem.factor.information(problem.names), expected, **close)


def test_points_and_sums_get_the_conditional_mean_and_variance(problem):
    points = problem.factor.predict(problem.values, problem.targets)
    np.testing.assert_allclose(points.mean, problem.mean, atol=1e-9)
    np.testing.assert_allclose(points.variance, np.diag(problem.posterior), atol=1e-9)
    weights = np.random.default_rng(2).choice([0.0, 0.0, 1.0, 2.5], (4, len(problem.targets)))
    weights[3] = 0.0
    sums = problem.factor.predict_sums(problem.values, problem.targets, sparse.csr_array(weights))
    np.testing.assert_allclose(sums.mean, weights @ problem.mean, atol=1e-8)
    expected = np.diag(weights @ problem.posterior @ weights.T)
    np.testing.assert_allclose(sums.variance, expected, rtol=1e-8)


def test_draws_have_the_conditional_mean_and_covariance(problem):
    count, sd = 6000, np.sqrt(np.diag(problem.posterior))
    values = np.repeat(problem.values[:, :1], count, axis=1)
    sampler = problem.solver.sampler(problem.targets)
    draws = sampler.draw(problem.factor, values, np.random.default_rng(3))
    assert np.abs((draws.mean(axis=1) - problem.mean[:, 0]) / sd).max() < 4.5 / np.sqrt(count)
    errors = (np.cov(draws) - problem.posterior) / np.outer(sd, sd)
    assert np.abs(errors).max() < 4.5 * np.sqrt(2 / count)


def test_draws_come_one_time_after_another(problem):
    sampler = problem.solver.sampler(problem.targets)
    parts = list(sampler.by_time(problem.factor, problem.values, np.random.default_rng(3)))
    times = [set(problem.targets.time[rows]) for rows, _ in parts]
    assert times == [{time} for time in sorted(set(problem.targets.time))]
    assert len(times) > 3
    assert sorted(np.concatenate([rows for rows, _ in parts])) == list(range(43))


def test_earlier_draws_with_other_parameters_leave_no_trace(problem):
    def draw(sampler, factor):
        return sampler.draw(factor, problem.values, np.random.default_rng(3))

    longer = {name: 0.0 for name in problem.names if name.endswith("range")}
    used, fresh = (problem.solver.sampler(problem.targets) for _ in range(2))
    draw(used, problem.factor)
    draw(used, problem.solver.factor(problem.covariance.at(longer)))
    np.testing.assert_array_equal(draw(used, problem.factor), draw(fresh, problem.factor))


def test_sums_of_many_rows_have_the_variance_of_all_their_pairs(problem):
    weights = np.random.default_rng(4).normal(size=(3, SITES))
    expected = weights @ field_matrix(problem.covariance, problem.table, problem.table) @ weights.T
    found = SumVariance(problem.covariance, problem.sites)(weights)
    np.testing.assert_allclose(found, np.diag(expected), rtol=1e-4)


def test_cavities_are_those_of_the_whole_matrix(problem):
    rows, y = np.flatnonzero(problem.extra), problem.values[:, 0]
    stale = np.where(problem.extra > 0, 99.0, y)
    update = problem.solver.cavities(problem.covariance, stale, rows)
    update(stale[rows], 2 * problem.extra[rows])
    update(stale[rows], problem.extra[rows])
    solved, diagonal = update(y[rows], problem.extra[rows])
    np.testing.assert_allclose(solved, (problem.precision @ y)[rows], atol=1e-9)
    np.testing.assert_allclose(diagonal, np.diag(problem.precision)[rows], rtol=1e-9)


def test_sites_at_one_place_without_a_nugget_are_singular(problem):
    field = Covariance(tuple(term for term in problem.covariance.terms if not term.is_nugget))
    with pytest.raises(SingularCovarianceError, match="Allow a nugget"):
        problem.solver.factor(field)


@pytest.mark.parametrize("solver", ["dense", "vecchia"])
def test_a_graph_has_the_density_and_the_gradient_of_its_equations(solver):
    """Y = AY + W, written out for every response at every plot and scaled to unit variance."""
    rng = np.random.default_rng(6)
    points, measured = rng.uniform(size=(40, 2)), rng.uniform(size=(3, 40)) < 0.7
    y, x = rng.normal(size=measured.sum()), np.array([0.3, 0.5, 0.7, -1.0, -2.0, -1.5, 0.8, 0.0])

    def parts(x):
        own = [
            Covariance.single(Exponential(range=np.exp(x[3 + k])), x[k], 1 - x[k]) for k in range(3)
        ]
        return own, np.array([[0, 0, x[6]], [x[7], 0, 0], [0, 0, 0]])

    def density(x):
        own, a = parts(x)
        inverse = np.linalg.inv(np.eye(120) - np.kron(a, np.eye(40)))
        of_w = linalg.block_diag(*(w.matrix(points) + w.nugget * np.eye(40) for w in own))
        sigma = (inverse @ of_w @ inverse.T)[measured.ravel()][:, measured.ravel()]
        sd = np.sqrt(sigma.diagonal())
        return stats.multivariate_normal(cov=sigma / np.outer(sd, sd)).logpdf(y)

    def covariance_of(x):
        return joined(*parts(x), unit_variance=True)

    sites = Locations(points).stacked(measured)
    factor = choose_solver(sites, solver, neighbours=120).factor(covariance_of(x))
    found = -(factor.log_determinant + y @ factor.solve(y) + len(y) * np.log(2 * np.pi)) / 2
    assert found == pytest.approx(density(x), rel=1e-9)
    slopes = [(density(x + step) - density(x - step)) / 2e-5 for step in 1e-5 * np.eye(len(x))]
    np.testing.assert_allclose(Chain(covariance_of, x).gradient(factor, y), slopes, rtol=1e-4)


@pytest.mark.parametrize("solver", ["dense", "vecchia"])
def test_a_censored_response_follows_the_other_response_of_its_plot(solver):
    """With one censored score, expectation propagation is exact."""
    rng = np.random.default_rng(7)
    points, y = rng.uniform(size=(10, 2)), rng.normal(size=20)
    own = [Covariance.single(Exponential(range=0.3), 0.4, 0.6)] * 2
    sigma = np.kron([[1, 2], [2, 5]], own[0].matrix(points) + 0.6 * np.eye(10))
    weights = np.linalg.solve(sigma[:-1, :-1], sigma[:-1, -1])
    cavity = stats.norm(weights @ y[:-1], np.sqrt(5 - weights @ sigma[:-1, -1]))
    expected = stats.multivariate_normal(cov=sigma[:-1, :-1]).logpdf(y[:-1]) + cavity.logcdf(y[-1])
    sites = Locations(points).stacked(np.ones((2, 10), dtype=bool))
    covariance = joined(own, np.array([[0.0, 0.0], [2.0, 0.0]]))
    field = propagate(choose_solver(sites, solver), covariance, Intervals.below(y), np.array([19]))
    assert field.log_likelihood == pytest.approx(expected, abs=1e-6)
