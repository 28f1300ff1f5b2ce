"""The threads of a job."""

import os
import sys

from threadpoolctl import threadpool_limits

ONE_BLAS_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def limit_threads(threads: int) -> None:
    """BLAS sums in an order that depends on its thread count, so it gets one on any machine."""
    # The variables reach libraries that load later, and threadpoolctl those already loaded.
    os.environ.update(ONE_BLAS_THREAD)
    threadpool_limits(1, user_api="blas")
    if numba := sys.modules.get("numba"):
        numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
    else:
        os.environ["NUMBA_NUM_THREADS"] = str(threads)
