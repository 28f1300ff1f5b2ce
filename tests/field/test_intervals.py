"""Expectation propagation for scores in intervals, against SciPy and finite differences."""

import numpy as np
import pytest
from scipy import integrate, stats

from krigeflow.field.censoring import Intervals, propagate
from krigeflow.field.kernels import Exponential
from krigeflow.field.links import Autoregressive, SameLabel, SamePlace, SameTime
from krigeflow.field.locations import Locations
from krigeflow.field.solvers import choose_solver
from krigeflow.field.terms import Covariance, Term
from krigeflow.field.truncation import Truncation

TERMS = {
    "nested": Term(Exponential(range=0.1), 0.3, None, "other"),
    "independent": Term(Exponential(range=0.5), 0.3, SameTime(), "other"),
    "ar1": Term(Exponential(range=0.5), 0.3, Autoregressive(0.5), "other"),
    "group": Term(None, 0.3, SameLabel("vessel"), "other"),
    "plot": Term(None, 0.3, SamePlace(), "other"),
}
every_term = pytest.mark.parametrize("term", TERMS)


def problem(term, size, solver="dense"):
    """In turn: an exact score, a zero, a count, a value at an upper limit, and a large count."""
    rng = np.random.default_rng(size)
    points = rng.uniform(size=(size, 2))
    points[-2:] = points[1:3]
    sites = Locations(points, rng.choice([0, 1, 3.5], size), {"vessel": np.arange(size) % 2})
    centre = rng.normal(size=size)
    below = np.resize([0, np.inf, 0.5, 0, 0.02], size)
    above = np.resize([0, 0, 0.4, np.inf, 0.02], size)
    covariance = Covariance((Term(Exponential(range=0.4), 0.3), TERMS[term]), 0.4)
    scores, rows = Intervals(centre - below, centre + above), np.flatnonzero(below + above)
    return choose_solver(sites, solver, neighbours=size), covariance, scores, rows


def slope(function, step=1e-4):
    return (function(step) - function(-step)) / (2 * step)


@pytest.mark.parametrize(
    ("lower", "upper"),
    [(-1, 2), (0.3, 0.9), (-np.inf, -40), (35, np.inf), (40, 41), (-8.01, -8), (25, 25 + 1e-9)],
)
def test_a_cut_off_normal_has_the_moments_of_its_integral(lower, upper):
    peak = np.clip(0, lower, upper)
    start, end = max(lower, peak - 5), min(upper, peak + 5)
    mass, first, second = (
        integrate.quad(
            lambda x, k=k: x**k * np.exp(-x * (peak + x / 2)), start - peak, end - peak, epsabs=0
        )[0]
        for k in range(3)
    )
    cut = Truncation(np.array([lower], dtype=float), np.array([upper], dtype=float))
    assert cut.log_mass[0] == pytest.approx(np.log(mass) + stats.norm.logpdf(peak), abs=1e-8)
    assert cut.mean[0] == pytest.approx(peak + first / mass, abs=1e-9)
    assert 1 - cut.lost[0] == pytest.approx(second / mass - (first / mass) ** 2, abs=1e-8)


@every_term
@pytest.mark.parametrize("solver", ["dense", "vecchia"])
def test_the_likelihood_is_a_density_times_the_probability_of_a_box(term, solver):
    solver, covariance, scores, rows = problem(term, 8, solver)
    sigma, exact = covariance.matrix(solver.sites) + 0.4 * np.eye(8), np.array([0, 5])
    among, cross, z = sigma[np.ix_(exact, exact)], sigma[np.ix_(exact, rows)], scores.upper[exact]
    weights = np.linalg.solve(among, cross).T
    box = stats.multivariate_normal(
        weights @ z, sigma[np.ix_(rows, rows)] - weights @ cross, seed=1, maxpts=50_000, abseps=1e-9
    ).cdf(scores.upper[rows], lower_limit=scores.lower[rows])
    expected = stats.multivariate_normal(cov=among).logpdf(z) + np.log(box)
    found = propagate(solver, covariance, scores, rows)
    # Expectation propagation is itself an approximation, as it is for zeros alone.
    assert found.log_likelihood == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("site", [1, 2, 3, 4])
def test_the_likelihood_is_exact_with_one_interval(site):
    solver, covariance, scores, _ = problem("plot", 8)
    z = np.where(np.isfinite(scores.upper), scores.upper, 0.0)
    normal = stats.multivariate_normal(cov=covariance.matrix(solver.sites) + 0.4 * np.eye(8))
    ends, is_site = (scores.lower[site], scores.upper[site]), np.arange(8) == site
    mass = integrate.quad(lambda x: normal.pdf(np.where(is_site, x, z)), *ends, epsabs=0)[0]
    scores = Intervals(scores.lower, np.where(is_site, scores.upper, z))
    found = propagate(solver, covariance, scores, np.array([site]))
    assert found.log_likelihood == pytest.approx(np.log(mass), abs=1e-8)


@every_term
def test_gradients_in_the_ends_and_the_parameters_agree_with_differences(term):
    solver, covariance, scores, rows = problem(term, 30)
    field, moves = propagate(solver, covariance, scores, rows), np.cos(np.arange(30))

    def height(covariance=covariance, **ends):
        return propagate(solver, covariance, scores._replace(**ends), rows).log_likelihood

    assert [part @ moves for part in field.gradient] == pytest.approx(
        [
            slope(lambda x: height(lower=scores.lower + x * moves)),
            slope(lambda x: height(upper=scores.upper + x * moves)),
        ],
        rel=1e-4,
    )
    names = ["nugget", *(n for n in covariance.parameters if not n.endswith(("angle", "ratio")))]
    parts = field.factor.derivatives(field.values[:, None], names)
    expected = [
        slope(lambda x, name=name: height(covariance.at({name: covariance.working(name) + x})))
        for name in names
    ]
    found = -(parts.log_determinant + parts.quadratic[:, 0]) / 2
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_the_information_is_the_change_in_the_gradient():
    solver, covariance, scores, rows = problem("ar1", 30)
    rng = np.random.default_rng(1)
    common = rng.normal(size=(30, 3))
    jacobian = Intervals(common, common + rng.normal(size=(30, 3)) * [0.0, 0.05, 0.2])

    def gradient(x):
        moved = Intervals(*(end + j @ x for end, j in zip(scores, jacobian, strict=True)))
        parts = propagate(solver, covariance, moved, rows).gradient
        return parts.lower @ jacobian.lower + parts.upper @ jacobian.upper

    expected = -np.array([slope(lambda x, k=k: gradient(x * k), 1e-3) for k in np.eye(3)])
    found = propagate(solver, covariance, scores, rows).information(jacobian)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert found / scale == pytest.approx(expected / scale, abs=0.01)


@pytest.mark.parametrize("width", [1e-3, 1e-10])
def test_narrow_intervals_have_the_density_times_their_width(width):
    solver, covariance, _, _ = problem("group", 30)
    centre = 3 * np.random.default_rng(2).normal(size=30)
    scores = Intervals(centre - width / 2, centre + width / 2)
    field = propagate(solver, covariance, scores, np.arange(30))
    normal = stats.multivariate_normal(cov=covariance.matrix(solver.sites) + 0.4 * np.eye(30))
    assert field.converged
    expected = normal.logpdf(centre) + 30 * np.log(width)
    assert field.log_likelihood == pytest.approx(expected, abs=1e-3)


def test_pseudo_values_for_nearby_intervals_give_the_kriging_of_a_fresh_propagation():
    solver, covariance, scores, rows = problem("independent", 40)
    move = 0.15 + 0.1 * np.sin(np.arange(40))
    moved = Intervals(scores.lower + move - 0.1, scores.upper + move)
    field, fresh = (propagate(solver, covariance, each, rows) for each in (scores, moved))
    values = field.values_for(Intervals(moved.lower[:, None], moved.upper[:, None]))
    expected = fresh.factor.predict(fresh.values[:, None], solver.sites).mean
    assert field.factor.predict(values, solver.sites).mean == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("site", [0, 2])
def test_a_cavity_is_the_prediction_from_the_other_sites(site):
    solver, covariance, scores, rows = problem("group", 30)
    cavities = propagate(solver, covariance, scores, rows).every_cavity()
    others = np.delete(np.arange(30), site)
    censored = np.flatnonzero(np.isin(others, rows))
    rest = propagate(choose_solver(solver.sites[others]), covariance, scores.take(others), censored)
    expected = rest.factor.predict(rest.values[:, None], solver.sites[[site]])
    assert cavities.mean[site] == pytest.approx(expected.mean[0, 0], abs=0.01)
    assert cavities.variance[site] == pytest.approx(expected.variance[0] + 0.4, rel=0.01)
