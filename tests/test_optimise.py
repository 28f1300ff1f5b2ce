import numpy as np
import pytest
from scipy import optimize

from krigeflow.support.optimise import Box, Evaluation, maximise


def rosenbrock(x):
    return Evaluation(-optimize.rosen(x), -optimize.rosen_der(x), lambda: optimize.rosen_hess(x))


def box(upper):
    return Box(np.full(2, -5.0), np.array(upper), np.ones(2))


@pytest.mark.parametrize("secant", [False, True])
def test_a_curved_ridge_is_followed_to_its_top(secant):
    start = np.array([-1.2, 1.0])
    top = maximise(rosenbrock, start, box([5.0, 5.0]), tolerance=1e-12, secant=secant)
    np.testing.assert_array_equal(top.information, optimize.rosen_hess(top.x))
    assert top.converged
    assert top.x == pytest.approx([1, 1], abs=1e-5)


def test_a_maximum_beyond_a_bound_ends_on_it():
    bounds = box([0.5, 5.0])
    top = maximise(rosenbrock, np.array([-1.2, 1.0]), bounds, tolerance=1e-12)
    assert top.x == pytest.approx([0.5, 0.25], abs=1e-6)
    assert bounds.touched(top.x).tolist() == [True, False]


def test_a_poor_information_on_a_flat_top_causes_no_cycle():
    def bump(x):
        height = 0.01 * np.exp(-((x[0] - 0.4) ** 2) * 8)
        return Evaluation(height, -16 * (x - 0.4) * height, lambda: np.array([[1e-6]]))

    top = maximise(bump, np.zeros(1), Box(np.array([-5.0]), np.array([5.0]), np.array([0.9])))
    assert top.x == pytest.approx([0.4], abs=0.01)


def test_running_out_of_steps_is_not_convergence():
    assert not maximise(rosenbrock, np.array([-1.2, 1.0]), box([5.0, 5.0]), iterations=2).converged


def test_a_costly_search_stops_on_a_ridge_that_is_flat_for_all_purposes():
    """An information 200 times too large leaves each step 0.5% of the way, for next to no gain."""
    informations = []

    def objective(x):
        def information():
            informations.append(x)
            return np.array([[20.0]])

        return Evaluation(-0.05 * x[0] ** 2, -0.1 * x, information)

    box = Box(np.array([-9.0]), np.array([9.0]), np.array([1.0]))
    top = maximise(objective, np.ones(1), box, tolerance=1e-5, secant=True)
    assert top.converged and len(informations) <= 4
