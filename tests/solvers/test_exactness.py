"""Both solvers against the textbook formulas, written out with plain inverses."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from krigeflow.field.kernels import Exponential, Gaussian, Matern, Spherical
from krigeflow.field.links import Autoregressive, SameLabel, SamePlace, SameTime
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
            case SameTime():
                link = a["time"].to_numpy()[:, None] == b["time"].to_numpy()
            case Autoregressive(correlation=phi):
                link = phi ** np.abs(a["time"].to_numpy()[:, None] - b["time"].to_numpy())
            case _:
                link = 1.0
        total += term.variance * link * (term.kernel.matrix(here, there) if term.kernel else 1.0)
    return total


def locations(table, sites=None):
    labels = {
        name: label_codes(table[name], None if sites is None else sites[name])
        for name in ("vessel", "cluster")
    }
    return Locations(table.filter(like="axis").to_numpy(), table["time"].to_numpy(), labels)


class Problem:
    """Sites far from the origin, two of them alike, some with much extra noise.

    Some targets lie at a site, and some have a new time, a new label or none.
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

        return [(moved(name, 1e-4) - moved(name, -1e-4)) / 2e-4 for name in self.names]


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
    np.testing.assert_allclose(factor.precision_diagonal(), np.diag(problem.precision), rtol=1e-9)


def test_the_gradient_and_information_follow_the_trace_formulas(problem):
    q, changes = problem.precision, problem.changes()
    a = q @ problem.values
    found = problem.factor.derivatives(problem.values, problem.names)
    close = {"rtol": 1e-5, "atol": 1e-6}
    np.testing.assert_allclose(found.log_determinant, [np.trace(q @ c) for c in changes], **close)
    np.testing.assert_allclose(found.quadratic, [-np.diag(a.T @ c @ a) for c in changes], **close)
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
    assert times == [{2001.0}, {2003.0}, {2004.5}, {2007.0}]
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
    with pytest.raises(SingularCovarianceError, match="Allow a nugget"):
        problem.solver.factor(replace(problem.covariance, nugget=0.0))
