"""The approximation with its default neighbours, against the exact solver."""

import numba
import numpy as np
import pytest
from scipy import sparse

from krigeflow.field.kernels import Exponential, Gaussian, Matern
from krigeflow.field.links import Autoregressive, SameLabel, SamePlace, SameTime
from krigeflow.field.locations import Locations
from krigeflow.field.solvers import Covariance, choose_solver
from krigeflow.field.terms import Term

SITES = 1200
NAMES = ["variance", "nugget", "range"]
LONG_AND_NOISY = Covariance.single(Exponential(range=0.5), 0.4, 0.6)


def simulated(covariance, dimensions=2, extra=0.0):
    rng = np.random.default_rng(4)
    sites = rng.uniform(size=(SITES, dimensions))
    matrix = covariance.variance * covariance.kernel.matrix(sites)
    matrix += np.diag(np.full(SITES, covariance.nugget) + extra)
    return sites, np.linalg.cholesky(matrix) @ rng.normal(size=(SITES, 1))


def gradient(factor, values, names=NAMES):
    parts = factor.derivatives(values, names)
    return -(parts.log_determinant + parts.quadratic[:, 0]) / 2


def log_likelihood(factor, values):
    return -(factor.log_determinant + values[:, 0] @ factor.solve(values[:, 0])) / 2


@pytest.mark.parametrize(
    ("covariance", "dimensions", "uninformative"),
    [
        (LONG_AND_NOISY, 2, 0.0),
        (LONG_AND_NOISY, 2, 0.8),
        (LONG_AND_NOISY, 1, 0.0),
        (Covariance.single(Exponential(range=0.1), 1.0, 0.0), 2, 0.0),
        (Covariance.single(Matern(range=0.1, smoothness=1.5), 1.0, 0.2), 3, 0.0),
    ],
)
def test_estimates_and_predictions_stay_well_within_their_errors(
    covariance, dimensions, uninformative
):
    rng = np.random.default_rng(5)
    extra = 1e5 * (rng.uniform(size=SITES) < uninformative)
    sites, values = simulated(covariance, dimensions, extra)
    exact, near = (
        choose_solver(sites, name).factor(covariance, extra) for name in ("dense", "vecchia")
    )
    inverse = np.linalg.inv(exact.information(NAMES))
    se = np.sqrt(np.diag(inverse))
    assert np.abs(inverse @ (gradient(near, values) - gradient(exact, values)) / se).max() < 0.25
    np.testing.assert_allclose(np.diag(np.linalg.inv(near.information(NAMES))), se**2, rtol=0.1)

    targets = rng.uniform(-0.1, 1.1, (400, dimensions))
    weights = sparse.csr_array(np.array([np.ones(400), targets[:, 0] < 0.3]))
    for predict, allowed in (
        (lambda factor: factor.predict(values, targets), 0.1),
        (lambda factor: factor.predict_sums(values, targets, weights), 0.25),
    ):
        expected, found = predict(exact), predict(near)
        errors = (found.mean - expected.mean)[:, 0] / np.sqrt(expected.variance)
        assert np.sqrt(np.mean(errors**2)) < allowed
        np.testing.assert_allclose(found.variance, expected.variance, rtol=0.03)


@pytest.mark.parametrize(
    "other",
    [
        Term(Exponential(range=0.3), 0.4, SameTime(), "other"),
        Term(Exponential(range=0.1), 0.4, Autoregressive(0.7), "other"),
        Term(None, 0.3, SameLabel("vessel"), "other"),
        Term(None, 0.3, SameLabel("cluster"), "other"),
        Term(None, 0.3, SamePlace(), "other"),
    ],
    ids=lambda term: str(term.link),
)
def test_with_time_or_groups_estimates_predictions_and_draws_stay_near_the_exact(other):
    """200 plots in clusters of four, each visited at six times by one of four vessels."""
    rng, size = np.random.default_rng(10), SITES + 600
    plots = rng.uniform(size=(50, 2)).repeat(4, axis=0) + rng.normal(0, 0.02, (200, 2))
    points = np.vstack([np.tile(plots, (6, 1)), np.tile(rng.uniform(size=(300, 2)), (2, 1))])
    time = np.append(np.repeat([0, 1, 2, 4, 5, 8], 200), np.repeat([2, 3], 300))
    clusters = np.append(np.arange(SITES) % 200 // 4, 100 + np.arange(600))
    rows = Locations(points, time, {"vessel": rng.integers(4, size=size), "cluster": clusters})
    sites, targets = rows[:SITES], rows[SITES:]
    covariance = Covariance((Term(Exponential(range=0.3), 0.4), other), 0.3)
    root = np.linalg.cholesky(covariance.matrix(sites) + 0.3 * np.eye(SITES))
    values, solver = root @ rng.normal(size=(SITES, 1)), choose_solver(sites, "vecchia")
    exact, near = choose_solver(sites, "dense").factor(covariance), solver.factor(covariance)

    names = [*NAMES, "other_variance"]
    inverse = np.linalg.inv(exact.information(names))
    shift = inverse @ (gradient(near, values, names) - gradient(exact, values, names))
    assert np.abs(shift / np.sqrt(np.diag(inverse))).max() < 0.25
    expected, found = exact.predict(values, targets), near.predict(values, targets)
    assert np.sqrt(np.mean((found.mean - expected.mean)[:, 0] ** 2 / expected.variance)) < 0.1
    np.testing.assert_allclose(found.variance, expected.variance, rtol=0.03)

    total_and_change = np.repeat([[1.0, 0.0], [-1.0, 1.0]], 300, axis=1)
    sums = exact.predict_sums(values, targets, sparse.csr_array(total_and_change))
    draws = total_and_change @ solver.sampler(targets).draw(near, values.repeat(600, 1), rng)
    se = np.sqrt(sums.variance) + 1e-6
    assert np.abs((draws.mean(axis=1) - sums.mean[:, 0]) / se).max() < 0.25
    np.testing.assert_allclose(draws.std(axis=1), se, rtol=0.1, atol=1e-5)


def test_the_gradient_is_that_of_the_approximate_likelihood_itself():
    sites, values = simulated(LONG_AND_NOISY)
    solver = choose_solver(sites, "vecchia", neighbours=3)

    def factor(step):
        kernel = Exponential(range=0.5 * np.exp(step[2]))
        return solver.factor(Covariance.single(kernel, 0.4 + step[0], 0.6 + step[1]))

    expected = [
        (log_likelihood(factor(step), values) - log_likelihood(factor(-step), values)) / 2e-5
        for step in 1e-5 * np.eye(3)
    ]
    np.testing.assert_allclose(gradient(factor(np.zeros(3)), values), expected, rtol=1e-5)
    in_reverse = factor(np.zeros(3)).gradient(values[:, 0], NAMES)
    np.testing.assert_allclose(in_reverse, expected, rtol=1e-5)


def everything(sites, values, targets):
    solver = choose_solver(sites, "vecchia")
    factor = solver.factor(LONG_AND_NOISY)
    return [
        factor.log_determinant,
        gradient(factor, values),
        factor.information(NAMES),
        factor.predict(values, targets).mean,
        factor.precision_diagonal(),
        solver.sampler(targets).draw(factor, values, np.random.default_rng(6)),
    ]


def test_one_thread_and_three_give_the_same_bits(monkeypatch):
    sites, values = simulated(LONG_AND_NOISY)
    targets, results = np.random.default_rng(7).uniform(size=(2000, 2)), []
    for threads in (1, 3):
        monkeypatch.setattr(numba, "get_num_threads", lambda threads=threads: threads)
        results.append(everything(sites, values, targets))
    for one, three in zip(*results, strict=True):
        np.testing.assert_array_equal(one, three)


def test_neither_the_order_of_sites_nor_the_other_targets_matter():
    sites, values = simulated(LONG_AND_NOISY)
    targets = np.random.default_rng(7).uniform(size=(300, 2))
    first = everything(sites, values, targets)
    second = everything(sites[::-1], values[::-1], targets[:5])
    assert second[0] == first[0]
    np.testing.assert_allclose(second[3], first[3][:5], rtol=1e-10)


def test_without_a_nugget_predictions_and_draws_pass_through_the_data():
    covariance = Covariance.single(Exponential(range=0.2), 2.0, 0.0)
    sites, values = simulated(covariance)
    solver = choose_solver(sites, "vecchia")
    factor = solver.factor(covariance)
    found = factor.predict(values, sites)
    np.testing.assert_allclose(found.mean, values, atol=1e-9)
    np.testing.assert_allclose(found.variance, 0.0, atol=1e-9)
    draws = solver.sampler(sites).draw(factor, values, np.random.default_rng(8))
    np.testing.assert_allclose(draws, values, atol=1e-12)


@pytest.mark.parametrize("name", ["auto", "vecchia"])
@pytest.mark.parametrize("size", [1, 2, 70])
def test_a_field_without_variance_is_zero(name, size):
    rng = np.random.default_rng(9)
    sites, targets = rng.uniform(size=(size, 2)), rng.uniform(size=(500, 2))
    values, solver = rng.normal(size=(size, 2)), choose_solver(sites, name)
    factor = solver.factor(Covariance.single(Gaussian(range=0.3), 0.0, 2.0))
    np.testing.assert_allclose(factor.solve(values), values / 2)
    np.testing.assert_allclose(factor.predict(values, targets).mean, 0.0)
    np.testing.assert_allclose(solver.sampler(targets).draw(factor, values, rng), 0.0, atol=1e-12)
