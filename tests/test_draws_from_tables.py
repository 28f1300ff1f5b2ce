"""The table of quantiles, against the special functions that it stands for."""

import numpy as np
import pytest
from scipy import special, stats

from krigeflow.totals.margins.families import Gamma, GeneralisedGamma, Lognormal
from krigeflow.totals.margins.hurdle import Hurdle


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
