"""What the compiled loops need around them: a cache and threads."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numba
import numpy as np
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_PIECES = 16

# Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise each
# factorisation of a few thousand sites spends two fifths of its time on faulting in new pages.
np.empty(30_000_000, dtype=np.uint8)


def compiled(function: Callable[..., T], signature: Any = None) -> Callable[..., T]:
    """Compile a loop that releases the interpreter, and cache it if any folder is writable."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(signature, cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(signature, **options)(function)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """A pool for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(threads)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread: its own threads only slow small matrices, and change rounding."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield


def in_threads(
    work: Callable[[int, int], T], first: int, last: int, *, smallest: int = 16
) -> list[T]:
    """The results of ``work(start, stop)`` on pieces of a range, on Numba's number of threads.

    The pieces do not depend on that number, so neither does any sum over the results.
    """
    count = 1 << (min(max((last - first) // smallest, 1), _PIECES).bit_length() - 1)
    pieces = list(pairwise(first + (last - first) * i // count for i in range(count + 1)))
    threads = min(numba.get_num_threads(), count)
    with serial_blas():
        if threads == 1:
            return [work(*piece) for piece in pieces]
        return list(_pool(threads, os.getpid()).map(lambda piece: work(*piece), pieces))
