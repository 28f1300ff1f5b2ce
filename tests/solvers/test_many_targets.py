"""Joint distributions of many targets, which are approximated in sequence."""

import numpy as np
import pytest
from scipy import signal, sparse

from krigeflow.field.kernels import Exponential, Gaussian, Matern, Spherical
from krigeflow.field.solvers import Covariance, choose_solver
from krigeflow.field.solvers.sequential import FieldSequence

KERNELS = [
    Exponential(range=0.03),
    Exponential(range=1.0),
    Exponential(range=0.4, angle=30.0, ratio=0.2),
    Spherical(range=0.3),
    Matern(range=0.1, smoothness=2.5),
    Gaussian(range=0.3),
]


@pytest.fixture
def unit_vectors(monkeypatch):
    """In place of normals, so that the draws are a square root of their covariance."""

    def fill(table, rng, sd):
        table[:] = sd * np.eye(*table.shape)

    monkeypatch.setattr("krigeflow.field.solvers.sequential.fill_with_normals", fill)


def square_grid(side):
    return np.stack(np.meshgrid(*[np.arange(side) / side] * 2), axis=-1).reshape(-1, 2)


@pytest.mark.parametrize("kernel", KERNELS, ids=str)
def test_a_total_keeps_the_dependence_between_distant_cells(kernel, unit_vectors):
    cells = square_grid(32)
    root = FieldSequence(cells).draw(kernel, 4.0, np.empty((0, len(cells))), None)
    exact = 4.0 * kernel.matrix(cells)
    assert np.linalg.norm(root.sum(axis=0)) == pytest.approx(np.sqrt(exact.sum()), rel=0.02)
    np.testing.assert_allclose(np.linalg.norm(root, axis=1), 2.0, rtol=0.05)


@pytest.mark.parametrize("reach", [0.03, 0.1])
def test_errors_do_not_build_up_under_a_smooth_kernel(reach):
    sequence = FieldSequence(square_grid(150))
    draws = sequence.draw(Gaussian(range=reach), 1.0, np.empty((0, 20)), np.random.default_rng(0))
    assert draws.std() == pytest.approx(1.0, rel=0.1)
    assert np.abs(draws).max() < 6


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_cells_beyond_the_sites_get_their_conditional_total(dimensions, unit_vectors):
    rng, kernel = np.random.default_rng(1), Exponential(range=0.3)
    sites, cells = rng.uniform(0, 0.5, (300, dimensions)), rng.uniform(size=(900, dimensions))
    sequence = FieldSequence(np.vstack([sites, cells]), len(sites))
    root = sequence.draw(kernel, 1.0, np.zeros((300, 900)), None)
    cross = kernel.matrix(sites, cells).sum(axis=1)
    exact = kernel.matrix(cells).sum() - cross @ np.linalg.solve(kernel.matrix(sites), cross)
    assert np.linalg.norm(root.sum(axis=0)) == pytest.approx(np.sqrt(exact), rel=0.02)


@pytest.mark.parametrize("name", ["auto", "vecchia"])
@pytest.mark.parametrize("kernel", [Exponential(range=0.3), Gaussian(range=0.3)], ids=str)
def test_drawn_totals_have_the_kriging_mean_and_error(name, kernel):
    rng, count = np.random.default_rng(2), 2000
    sites, cells = rng.uniform(size=(500, 2)), square_grid(25)
    cells = np.vstack([cells, cells[:7], sites[:9]])
    covariance, values = Covariance.single(kernel, 0.5, 0.5), rng.normal(size=(500, 1))
    extra = rng.choice([0.0, 3.0, 1e6], 500)
    values *= np.sqrt(1 + extra[:, None])
    exact = choose_solver(sites, "dense").factor(covariance, extra)
    expected = exact.predict_sums(values, cells, sparse.csr_array(np.ones((1, len(cells)))))
    solver = choose_solver(sites, name)
    draws = solver.sampler(cells).draw(
        solver.factor(covariance, extra), values.repeat(count, 1), rng
    )
    se = np.sqrt(expected.variance[0])
    assert draws.sum(axis=0).mean() == pytest.approx(expected.mean[0, 0], abs=0.25 * se)
    assert draws.sum(axis=0).std() == pytest.approx(se, rel=0.1)
    np.testing.assert_array_equal(draws[625:632], draws[:7])


@pytest.mark.parametrize("name", ["auto", "vecchia"])
def test_a_sum_of_many_cells_matches_the_convolution_on_its_grid(name):
    rng, side, kernel = np.random.default_rng(3), 120, Exponential(range=0.1)
    sites, cells, values = rng.uniform(size=(200, 2)), square_grid(side), rng.normal(size=(200, 1))
    weights = np.array([np.ones(side**2), 3.0 * (np.hypot(*cells.T) < 0.2)])
    lags = np.arange(1 - side, side) / side
    by_lag = kernel.correlation(np.hypot(lags[:, None], lags))
    prior = [np.vdot(w, signal.fftconvolve(by_lag, w.reshape(side, -1), "valid")) for w in weights]
    cross = weights @ kernel.matrix(cells, sites)
    on_sites = np.linalg.solve(kernel.matrix(sites) + 0.3 * np.eye(200), cross.T).T
    se = np.sqrt(prior - (on_sites * cross).sum(axis=1))

    factor = choose_solver(sites, name).factor(Covariance.single(kernel, 1.0, 0.3))
    found = factor.predict_sums(values, cells, sparse.csr_array(weights))
    assert np.abs((found.mean - on_sites @ values)[:, 0] / se).max() < 0.05
    np.testing.assert_allclose(np.sqrt(found.variance), se, rtol=0.02)
