"""The tilt of a time's predictions."""

import numpy as np
import pytest

from krigeflow.totals.copula.tilt import Tilt

POINTS = np.random.default_rng(0).normal([500, 7000], [30, 10], (4000, 2))
PREDICTED = np.random.default_rng(1).uniform(1, 2, 4000)


@pytest.mark.parametrize("share", [0.0, 0.3, 1.0])
def test_the_centre_moves_by_its_share_of_the_gap_and_the_sum_stays(share):
    measured = 5 * PREDICTED * np.exp((POINTS - [500, 7000]) @ [0.004, -0.01])
    tilted = PREDICTED * Tilt.of(POINTS, measured, PREDICTED, share).factors(POINTS)
    before, after, aim = (np.average(POINTS, 0, each) for each in (PREDICTED, tilted, measured))
    assert tilted.sum() == pytest.approx(PREDICTED.sum())
    np.testing.assert_allclose(after - before, share * (aim - before), rtol=0.02, atol=1e-9)


def test_plots_along_a_line_say_next_to_nothing_across_it():
    points = POINTS[:50] * [1, 1e-4]
    tilt = Tilt.of(points, np.exp(points[:, 1] * 1e3 - 700), PREDICTED[:50], 1.0)
    north, south = tilt.factors(points.mean(axis=0) + np.array([[0, 30], [0, -30]]))
    assert north / south == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("points", "measured"), [(POINTS[:9], 0.0), (POINTS[[0] * 9], 1.0)])
def test_only_zeros_or_a_single_place_tilt_nothing(points, measured):
    tilt = Tilt.of(points, measured * np.arange(9), PREDICTED[:9], 1.0)
    assert tilt.factors(POINTS[:3]).tolist() == [1, 1, 1]


def test_one_huge_catch_cannot_blow_up_a_distant_cell():
    tilt = Tilt.of(POINTS, np.where(POINTS[:, 0] == POINTS[:, 0].max(), 1e9, 1), PREDICTED, 1.0)
    assert 1 < tilt.factors(np.array([[1e6, 7000]]))[0] < np.e
