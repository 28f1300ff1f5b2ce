import numpy as np
import pytest

from krigeflow.survey import precision
from krigeflow.survey.precision import Precision
from krigeflow.survey.sampling_frame import SamplingFrame

N = 900
POINTS = np.indices((30, 30)).reshape(2, -1).T.astype(float)
MEANS = np.exp(POINTS[:, 0] / 10)
Y = np.random.default_rng(0).gamma(MEANS)
STRATA = (POINTS[:, 0] // 10).astype(int)
NONE = np.zeros(N, dtype=bool)


def frame(skipped=NONE):
    return SamplingFrame(np.ones(N), np.sqrt(MEANS), POINTS, 0 * STRATA, NONE, skipped)


def expected(made, y=Y[:, None]):
    return Precision(made, STRATA, lambda rows: y[None, rows], [60], np.random.default_rng(1))


def cochran(y, plots):
    return len(y) ** 2 * (1 / plots - 1 / len(y)) * y.var(ddof=1)


def test_random_and_stratified_samples_have_cochrans_variances():
    found = expected(frame())
    assert found.cv("random", 60) == pytest.approx(np.sqrt(cochran(Y, 60)) / Y.sum(), rel=0.005)
    shares = np.bincount(STRATA, np.sqrt(MEANS)) / np.sqrt(MEANS).sum()
    variance = sum(cochran(Y[k == STRATA], 60 * share) for k, share in enumerate(shares))
    assert found.cv("stratified", 60) == pytest.approx(np.sqrt(variance) / Y.sum(), rel=0.005)


@pytest.mark.parametrize("cells", [5000, 400], ids=["every cell", "a sample of the cells"])
def test_the_planned_error_is_that_of_repeated_surveys(cells, monkeypatch):
    monkeypatch.setattr(precision, "_CELLS", cells)
    rng = np.random.default_rng(2)
    y = rng.gamma(MEANS[:, None], size=(N, 50))
    draws = (frame().draw(60, rng) for _ in range(60))
    errors = [np.average(y[rows], 0, weights) / y.mean(axis=0) - 1 for rows, weights in draws]
    real = np.sqrt(np.mean(np.square(errors)))
    assert expected(frame(), y).cv("planned", 60) == pytest.approx(real, rel=0.12)


def test_the_number_needed_inverts_cochrans_formula():
    plots = 1 / ((0.05 * Y.mean()) ** 2 / Y.var(ddof=1) + 1 / N)
    assert expected(frame()).needed("random", 0.05, 0) == pytest.approx(plots, abs=1.5)


def test_skipped_cells_leave_a_bias_that_no_number_of_plots_removes():
    skipped = POINTS[:, 0] > 26
    bias = abs(Y[~skipped].mean() / Y.mean() - 1)
    found = expected(frame(skipped))
    assert found.cv("planned", 810) == pytest.approx(bias)
    assert found.needed("planned", 0.9 * bias, 0) is None
