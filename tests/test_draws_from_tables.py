"""The shortcuts of large jobs, against the special functions that they stand for."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from krigeflow.support import splitmix
from krigeflow.support.streams import fill_with_normals
from krigeflow.totals.margins.families import Gamma, GeneralisedGamma, Lognormal
from krigeflow.totals.margins.hurdle import Hurdle


def test_the_bits_are_those_of_the_published_generator():
    """The first outputs of Vigna's splitmix64.c for this seed."""
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [splitmix.bits(np.uint64(1234567), k) for k in range(3)] == expected


def test_each_normal_is_the_quantile_of_its_bits():
    seed, found = np.uint64(2**64 - 5), np.empty(5000)
    splitmix.fill(found, seed, 3.0)
    bits = np.array([splitmix.bits(seed, k) for k in range(len(found))], dtype=np.uint64)
    signed = bits.view(np.int64) / 2**64
    np.testing.assert_allclose(found, 3 * np.sign(signed) * stats.norm.isf(abs(signed)), atol=1e-7)


def test_a_long_table_has_independent_normals_on_any_number_of_threads(monkeypatch):
    tables = []
    for threads in (1, 3):
        monkeypatch.setattr(numba, "get_num_threads", lambda threads=threads: threads)
        tables.append(fill_with_normals(np.zeros((2**18, 20)), np.random.default_rng(0), 2.0))
    np.testing.assert_array_equal(*tables)
    assert len(np.unique(tables[0])) == tables[0].size
    assert stats.kstest(tables[0].ravel() / 2, "norm").pvalue > 0.001
    assert np.abs(np.corrcoef(tables[0].T) - np.eye(20)).max() < 4.5 / 2**9


@pytest.mark.parametrize("rows", [5000, 1000], ids=["compiled", "numpy"])
@pytest.mark.parametrize("limit", [np.inf, 4.0])
@pytest.mark.parametrize(
    ("family", "shape", "at_mean_one"),
    [
        (Lognormal, [np.log(2.5)], stats.lognorm(2.5)),
        (Gamma, [np.log(2.0)], stats.gamma(0.25, scale=4)),
        (Gamma, [np.log(0.1)], stats.gamma(100, scale=0.01)),
        (GeneralisedGamma, [np.log(1.5), 1.0], stats.weibull_min(2 / 3, 0, 1 / special.gamma(2.5))),
    ],
)
def test_many_amounts_are_scipys_quantiles(family, shape, at_mean_one, limit, rows):
    rng = np.random.default_rng(0)
    logit, location = rng.normal(0, 3, (2, rows))
    logit[:100], effort = -np.inf, rng.uniform(1, 2, rows)
    scores = rng.normal(0, 1.5, (rows, 6))
    above = stats.norm.sf(scores) / special.expit(-logit)[:, None]
    expected = at_mean_one.isf(np.minimum(above, 1)) * (effort * np.exp(location))[:, None]
    found = Hurdle(family(limit=limit), logit, location, np.array(shape), effort).amounts(scores)
    np.testing.assert_array_equal(found == 0, above >= 1)
    np.testing.assert_allclose(found, np.minimum(expected, limit), rtol=2e-5, atol=1e-9)
