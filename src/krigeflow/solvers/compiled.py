"""What the compiled loops need around them: a cache, threads, and LAPACK's routines."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import binding
from numba.extending import get_cython_function_address
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_PIECES = 16


def compiled(function: Callable[..., T]) -> Callable[..., T]:
    """Compile a loop that releases the interpreter, and cache it if any folder is writable."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def routine(library: str, name: str, arguments: int) -> Any:
    """A routine of SciPy's ``"blas"`` or ``"lapack"``, linked by name so that callers cache."""
    symbol = f"krigeflow_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return numba.types.ExternalFunction(
        symbol, numba.types.void(*[numba.types.voidptr] * arguments)
    )


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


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
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(lambda piece: work(*piece), pieces))
