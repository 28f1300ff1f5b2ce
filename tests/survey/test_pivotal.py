import numpy as np
import pytest
from scipy import stats
from scipy.spatial import KDTree

from krigeflow.problems import InputError
from krigeflow.survey import pivotal
from krigeflow.survey.pivotal import local_pivotal
from krigeflow.survey.sampling_frame import SamplingFrame

GRID = np.indices((6, 5)).reshape(2, -1).T.astype(float)


def frame(sizes, *, zones=None, permanent=(), skipped=(), least=0, areas=None):
    sizes, rows = np.array(sizes, dtype=float), np.arange(len(sizes))
    return SamplingFrame(
        areas=np.ones(len(sizes)) if areas is None else np.array(areas, dtype=float),
        sizes=sizes,
        points=rows[:, None].astype(float),
        zones=0 * rows if zones is None else np.array(zones),
        permanent=np.isin(rows, permanent),
        skipped=np.isin(rows, skipped),
        least_in_zone=least,
    )


@pytest.mark.parametrize("searched", [20_000, 8], ids=["nearest", "in tree order"])
def test_each_cell_is_chosen_as_often_as_its_chance(searched, monkeypatch):
    monkeypatch.setattr(pivotal, "_SEARCHED", searched)
    rng, draws, groups = np.random.default_rng(1), 1000, np.arange(30) // 7
    chances = np.linspace(0.05, 0.75, 30)
    samples = [local_pivotal(chances, GRID, rng, groups=groups) for _ in range(draws)]
    assert {len(sample) for sample in samples} == {12}
    counts = np.bincount(np.concatenate(samples), minlength=30)
    z = (counts - draws * chances) / np.sqrt(draws * chances * (1 - chances))
    assert z @ z < stats.chi2.ppf(0.999, 30)
    by_group = np.array([np.bincount(groups[sample], minlength=5) for sample in samples])
    assert (np.abs(by_group - np.bincount(groups, chances)) < 1).all()


def test_the_sample_is_more_even_than_a_random_one():
    # Stevens and Olsen's (2004) measure: the variance of the chances in each plot's Voronoi cell.
    rng, points = np.random.default_rng(2), np.indices((40, 40)).reshape(2, -1).T.astype(float)

    def unevenness(sample):
        return np.var(np.bincount(KDTree(points[sample]).query(points)[1]) / 16)

    spread = [unevenness(local_pivotal(np.full(1600, 1 / 16), points, rng)) for _ in range(5)]
    random = [unevenness(rng.permutation(1600)[:100]) for _ in range(5)]
    assert np.mean(spread) < 0.4 * np.mean(random)


def test_cells_at_one_place_still_give_the_whole_sample():
    assert len(local_pivotal(np.full(50, 0.2), np.ones((50, 2)), np.random.default_rng(3))) == 10


@pytest.mark.parametrize(
    ("made", "plots", "chances"),
    [
        (frame([1, 2, 3, 4]), 2, [0.2, 0.4, 0.6, 0.8]),
        (frame([1, 1, 2, 20]), 2, [0.25, 0.25, 0.5, 1]),
        (frame([1, 1, 2, 20], permanent=[0], skipped=[3]), 2, [1, 1 / 3, 2 / 3, 0]),
        (frame([1, 3, 9, 9, 9, 9], zones=[0, 0, 1, 1, 1, 1], least=1), 3, [0.25, 0.75, *[0.5] * 4]),
        (frame([1, 9, 9, 9, 9], zones=[0, 1, 1, 1, 1], least=2), 3, [1, 0.5, 0.5, 0.5, 0.5]),
        (frame([1, 2, 3]), 3, [1, 1, 1]),
    ],
)
def test_chances_follow_the_sizes_within_the_demands(made, plots, chances):
    assert made.chances(plots) == pytest.approx(chances)


def test_weights_estimate_a_total_over_unequal_cells_without_bias():
    areas, y = np.array([1, 1, 4, 2, 8, 2]), np.array([5, 0, 2, 7, 1, 3])
    made, rng = frame(areas * np.sqrt(y + 1), areas=areas), np.random.default_rng(4)
    draws = (made.draw(3, rng) for _ in range(500))
    totals = [areas.mean() * weights @ y[rows] for rows, weights in draws]
    assert np.mean(totals) == pytest.approx(41, abs=3.3 * stats.sem(totals))


@pytest.mark.parametrize(
    ("made", "plots", "message"),
    [
        (frame([1, 1, 1], skipped=[0]), 3, "only 2 cells can be visited"),
        (frame([1, 1, 1], permanent=[0, 1]), 2, "at least 3: 2 are permanent"),
        (frame([1] * 6, zones=[0, 0, 1, 1, 2, 2], least=2), 5, "the zones need 6 more"),
        (frame([1, 1, 1]), 0, "at least 1"),
    ],
)
def test_a_sample_that_cannot_be_drawn_is_refused(made, plots, message):
    with pytest.raises(InputError, match=message):
        made.chances(plots)
