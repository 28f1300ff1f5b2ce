import numpy as np
import pytest
from scipy import stats

from krigeflow.support.prose import interval
from krigeflow.survey.scores import crps, interval_ends, interval_score


def test_crps_of_few_normal_draws_averages_to_the_closed_form():
    y = 0.7
    expected = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - 1 / np.sqrt(np.pi)
    draws = np.random.default_rng(0).normal(size=(100_000, 5))
    assert crps(draws, np.full(len(draws), y)).mean() == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize(("draws", "level"), [(50, 0.95), (200, 0.95), (20, 0.8)])
def test_an_interval_from_few_draws_holds_a_new_draw_as_often_as_it_says(draws, level):
    lower, upper = interval_ends(np.random.default_rng(0).uniform(size=(draws, 20_000)), level)
    assert (upper - lower).mean() == pytest.approx(level, abs=0.002)


def test_the_interval_score_is_the_width_plus_forty_times_a_miss():
    scores = interval_score(np.full(3, 8.0), np.full(3, 11.0), np.array([7.5, 9.0, 13.0]), 0.95)
    assert scores.tolist() == pytest.approx([23, 3, 83])


def test_an_interval_reads_as_a_person_would_write_it():
    assert (
        interval(111_079.6, 95_885.0, 129_037.5, unit="birds")
        == "111,000 birds (95,900 to 129,000)"
    )
