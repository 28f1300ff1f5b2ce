"""Both solvers against the textbook formulas, written out with plain inverses."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

from krigeflow.kernels import Exponential, Gaussian, Matern, Spherical, to_working
from krigeflow.solvers import Covariance, SingularCovarianceError, choose_solver

SITES = 90
CASES = {
    "exponential": (Exponential(range=0.4), 2, ["range"]),
    "line": (Spherical(range=0.3), 1, ["range"]),
    "space": (Gaussian(range=0.5), 3, ["range"]),
    "about to turn": (Exponential(range=0.4, angle=50.0), 2, ["ratio", "angle"]),
    "anisotropic": (
        Matern(range=0.2, smoothness=0.8, angle=30.0, ratio=0.4),
        3,
        ["range", "smoothness", "angle", "ratio"],
    ),
}


class Problem:
    """Sites far from the origin, two of them at one place, some with much extra noise."""

    def __init__(self, solver, case):
        kernel, dimensions, of_kernel = CASES[case]
        rng = np.random.default_rng(1)
        self.sites = 1000 + rng.uniform(size=(SITES, dimensions))
        self.sites[1] = self.sites[0]
        self.targets = np.vstack([1000 + rng.uniform(-0.2, 1.2, (40, dimensions)), self.sites[:3]])
        self.extra = rng.choice([0.0, 0.5, 1e4], SITES)
        self.values = rng.normal(size=(SITES, 3))
        self.names = ["variance", "nugget", *of_kernel]
        self.covariance = Covariance(kernel, 1.7, 0.3)
        self.solver = choose_solver(self.sites, solver, neighbours=SITES)
        self.factor = self.solver.factor(self.covariance, self.extra)
        self.sigma = self.matrix(self.covariance)
        self.precision = np.linalg.inv(self.sigma)
        cross = 1.7 * kernel.matrix(self.targets, self.sites)
        self.mean = cross @ self.precision @ self.values
        self.posterior = 1.7 * kernel.matrix(self.targets) - cross @ self.precision @ cross.T

    def matrix(self, covariance):
        field = covariance.variance * covariance.kernel.matrix(self.sites)
        return field + np.diag(covariance.nugget + self.extra)

    def changes(self):
        def moved(name, step):
            at = self.covariance
            if name in ("variance", "nugget"):
                return self.matrix(replace(at, **{name: getattr(at, name) + step}))
            working = to_working(name, at.kernel.value(name)) + step
            return self.matrix(replace(at, kernel=at.kernel.at([name], [working])))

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
