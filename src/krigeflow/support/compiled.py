"""The options and the cache of the compiled loops."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

T = TypeVar("T")

# Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise each
# factorisation of a few thousand sites spends two fifths of its time on faulting in new pages.
np.empty(30_000_000, dtype=np.uint8)


def compiled(
    function: Callable[..., T], signature: Any = None, *, any_order: bool = False
) -> Callable[..., T]:
    """Compile a loop that releases the interpreter, and cache it if any folder is writable.

    A sum that may be taken in ``any_order`` can use the vector registers.
    """
    liberties = {"contract", "reassoc"} if any_order else {"contract"}
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": liberties}
    try:
        return numba.njit(signature, cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(signature, **options)(function)
