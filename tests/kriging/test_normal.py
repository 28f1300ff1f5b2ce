import numpy as np
import pandas as pd
import pytest
from scipy import stats

from krigeflow import InputError
from krigeflow.normal import MultivariateNormal, conditioning_table

MEAN = np.array([0.1, -0.5, 2.0])
COVARIANCE = np.array([[1, 0.8, 0.3], [0.8, 2, -0.4], [0.3, -0.4, 1.5]])
NORMAL = MultivariateNormal(MEAN, COVARIANCE)


def test_the_density_equals_scipys():
    values = np.random.default_rng(0).normal(size=(4, 5, 3))
    np.testing.assert_allclose(
        NORMAL.density(values), stats.multivariate_normal(MEAN, COVARIANCE).pdf(values)
    )


def test_independent_normals_become_the_distribution():
    root = (NORMAL.transform(np.eye(3)) - MEAN).T
    np.testing.assert_allclose(root @ root.T, COVARIANCE)
    draws = NORMAL.sample(40_000, rng=np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(draws.T), COVARIANCE, atol=0.06)


def test_a_conditional_density_is_the_joint_over_the_marginal():
    joint = stats.multivariate_normal(MEAN, COVARIANCE).pdf([1.0, 0.3, 2.5])
    marginal = stats.multivariate_normal(MEAN[::2], COVARIANCE[::2, ::2]).pdf([1.0, 2.5])
    assert NORMAL.given({2: 2.5, 0: 1.0}).density([0.3]) == pytest.approx(joint / marginal)


def test_boulder_and_fraser_have_the_moments_that_r_gives(resources):
    pair = pd.read_csv(resources / "boulder_fraser.csv")[["boulder", "fraser"]]
    table = conditioning_table(MultivariateNormal.from_sample(pair), [2.0])
    expected = [[0.77724, 0.78108, 0.53125], [-9.60407, 2.27145, 0.53125]]
    np.testing.assert_allclose(table[["mean", "variance", "covariance"]][:2], expected, atol=5e-6)
    line = stats.linregress(pair["boulder"], pair["fraser"])
    assert table["mean"][2] == pytest.approx(line.intercept + 2 * line.slope)
    assert table["variance"][2] == pytest.approx(pair["fraser"].var() * (1 - line.rvalue**2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MultivariateNormal([0, 0], [[1, 2], [2, 1]]), "not positive definite"),
        (lambda: MultivariateNormal([0, 0], [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: MultivariateNormal([0, 0], [[1]]), "2 × 2"),
        (lambda: NORMAL.given({3: 0.0}), "positions 0 to 2"),
    ],
)
def test_an_impossible_normal_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
