"""What the LLVM in ``tile.py`` gains over its twin in plain Numba, on all the plots."""

import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from importlib import import_module
from multiprocessing import get_context

import harness
import large_plots
import numpy as np

from krigeflow.field.censoring import LOOSE, Intervals, propagate
from krigeflow.field.kernels import Exponential
from krigeflow.field.solvers import Covariance, Solver, choose_solver

ROUNDS = 3


def use_twin(folder: str) -> None:
    """Compile the loops afresh, around the twin."""
    os.environ["NUMBA_CACHE_DIR"] = folder
    sys.modules["krigeflow.field.solvers.tile"] = import_module(
        "krigeflow.field.solvers.plain_tile"
    )


@cache
def problem() -> tuple[Solver, Intervals, np.ndarray]:
    """The solver, and the plots' normal scores with the zeros censored."""
    from scipy import stats

    plots = large_plots.shuffled()
    y = plots[large_plots.COMMON].to_numpy()
    scores = Intervals.below(stats.norm.ppf(stats.rankdata(y, "max") / (len(y) + 1)))
    return choose_solver(plots[["x", "y"]].to_numpy(dtype=float)), scores, np.flatnonzero(y == 0)


def evaluate(share: float) -> float:
    """The CPU seconds of one censored likelihood with its gradient."""
    solver, scores, rows = problem()
    kernel, start = Exponential(range=np.ptp(solver.points) / 20), time.process_time()
    covariance = Covariance.single(kernel, share, 1 - share)
    field = propagate(solver, covariance, scores, rows, tolerance=LOOSE)
    field.factor.derivatives(field.values[:, None], ["variance", "nugget", "range"])
    return time.process_time() - start


def main() -> None:
    """Time the two in turn. The first round compiles, and does not count."""
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn")) as llvm,
        ProcessPoolExecutor(1, get_context("spawn"), use_twin, (folder,)) as plain,
    ):
        seconds = [
            [each.submit(evaluate, 0.4 + 0.01 * k).result() for each in (llvm, plain)]
            for k in range(1 + ROUNDS)
        ]
    medians = np.median(seconds[1:], axis=0).round(2)
    rows = [
        {"product": n, "cpu_seconds": s} for n, s in zip(("llvm", "plain"), medians, strict=True)
    ]
    harness.write("large_tile", rows)


if __name__ == "__main__":
    main()
