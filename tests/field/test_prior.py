"""The prior on a dependence, against its densities in SciPy."""

import numpy as np
import pytest
from scipy import stats

from krigeflow.field.kernels import Exponential
from krigeflow.field.prior import DependencePrior
from krigeflow.field.terms import Covariance
from krigeflow.support.optimise import Box, Evaluation, maximise

# A spacing of 1, and an extent of 64.
POINTS = np.arange(65.0)[:, None]


def by_share(x):
    return Covariance.single(Exponential(range=np.exp(x[1])), 7 * x[0], 7 * (1 - x[0]))


def test_the_density_is_a_beta_in_the_share_and_a_lognormal_in_the_range():
    def expected(x):
        return stats.beta(1.5, 1.5).logpdf(x[0]) + stats.norm(np.log(8), np.log(8) / 2).logpdf(x[1])

    prior, here, there = DependencePrior(by_share, POINTS), np.array([0.1, 1]), np.array([0.7, 3])
    assert prior(here).value - prior(there).value == pytest.approx(expected(here) - expected(there))
    curvatures = [0.5 / 0.1**2 + 0.5 / 0.9**2, 4 / np.log(8) ** 2]
    assert prior(here).information() == pytest.approx(np.diag(curvatures), rel=0.01, abs=0.01)


def test_a_likelihood_that_peaks_at_no_variance_gives_an_estimate_off_that_edge():
    def falling(x):
        return Evaluation(-25 * x[0], np.array([-25.0, 0.0]), lambda: np.zeros((2, 2)))

    box = Box(np.array([0, -5.0]), np.array([0.999, 5]), np.array([0.25, 1]))
    top = maximise(DependencePrior(by_share, POINTS).added_to(falling), np.array([0.4, 0]), box)
    share = min(np.roots([25, -26, 0.5]))
    assert top.converged and top.x == pytest.approx([share, np.log(8)], rel=0.01)


def test_a_nugget_that_is_held_at_zero_does_not_count():
    def exact(x):
        return Covariance.single(Exponential(range=8.0), np.exp(x[0]), 0.0)

    assert DependencePrior(exact, POINTS)(np.zeros(1)).value == pytest.approx(0)
