"""Enough cells for the work to be shared among threads."""

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from krigeflow import CopulaModel
from krigeflow.field.kernels import Exponential
from krigeflow.field.solvers import sequential
from krigeflow.support.parallel import fill_with_normals


def test_one_thread_and_three_give_the_same_totals_and_cells(monkeypatch):
    rng = np.random.default_rng(0)
    plots = pd.DataFrame(rng.random((120, 2)), columns=["x", "y"])
    plots["amount"] = np.maximum(np.sin(6 * plots["x"]) + rng.normal(size=120), 0)
    cells = pd.DataFrame(rng.random((140_000, 2)), columns=["x", "y"])
    fit, results = CopulaModel(response="amount", margin="gamma").fit(plots), []
    for threads in (1, 3):
        monkeypatch.setattr(numba, "get_num_threads", lambda threads=threads: threads)
        results.append(fit.predict_totals(cells, draws=20, rng=np.random.default_rng(1)))
    pd.testing.assert_frame_equal(results[0].draws, results[1].draws, check_exact=True)
    pd.testing.assert_frame_equal(results[0].cells, results[1].cells, check_exact=True)


def test_the_pieces_of_a_long_table_are_independent_normals():
    table = fill_with_normals(np.zeros((2**18, 2)), np.random.default_rng(0))
    assert len(np.unique(table)) == table.size
    assert stats.kstest(table.ravel(), "norm").pvalue > 0.001


@pytest.mark.parametrize("reaches", [[0.2, 0.2, 0.2], [0.2, 0.2, 0.5, 0.2, 0.5, 0.5]])
def test_a_root_too_large_to_keep_beside_others_draws_as_a_new_one(monkeypatch, reaches):
    monkeypatch.setattr(sequential, "_KEPT_BYTES", 0)
    points, known = np.random.default_rng(0).random((300, 2)), np.empty((0, 3))
    used = sequential.FieldSequence(points)
    for reach in reaches:
        draws = [
            each.draw(Exponential(range=reach), 1.0, known, np.random.default_rng(1))
            for each in (used, sequential.FieldSequence(points))
        ]
        np.testing.assert_array_equal(*draws)
