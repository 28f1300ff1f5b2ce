"""The options and the cache of the compiled loops."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np

T = TypeVar("T")

_TOOLS = (numba, llvmlite, np)
# Their versions stand for their code.
_VERSIONED = {tool.__name__ for tool in _TOOLS} | sys.stdlib_module_names

# Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise each
# factorisation of a few thousand sites spends two fifths of its time on faulting in new pages.
np.empty(30_000_000, dtype=np.uint8)


def compiled(
    function: Callable[..., T], signature: Any = None, *, any_order: bool = False
) -> Callable[..., T]:
    """Compile a loop that releases the interpreter, and cache it where that can be done.

    A sum that may be taken in ``any_order`` can use the vector registers.
    """
    liberties = {"contract", "reassoc"} if any_order else {"contract"}
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": liberties}
    loop = numba.njit(**options)(function)
    loop._cache = _Cache(loop)
    if signature is not None:
        loop.compile(signature)
        loop.disable_compile()
    return loop


class _Cache:
    """Numba's cache, in files that are named after all that a loop holds.

    Numba's own key is the loop's source file, but the machine code also holds the loops and the
    constants that the file imports. Any failure, from a full disk to a change in these private
    classes of Numba, costs only the time to compile.
    """

    cache_path = None

    def __init__(self, loop: Any) -> None:
        self._loop = loop

    @cached_property
    def _files(self) -> Any:
        """Made at the first call, when all that the loop names has been defined."""
        from numba.core.caching import FunctionCache, IndexDataCacheFile

        held = [sys.version, *(tool.__version__ for tool in _TOOLS), *_held(self._loop, (), set())]
        key = hashlib.sha256(repr(held).encode()).hexdigest()[:20]
        files = FunctionCache(self._loop.py_func)
        name = f"{self._loop.__module__}.{self._loop.__name__}-{key}"
        del files._cache_file  # Raises if Numba has renamed it, and so would ignore ours.
        files._cache_file = IndexDataCacheFile(files.cache_path, name, key)
        return files

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._files.load_overload(*arguments)
        except Exception:
            # A damaged index would also stop the new code from being saved.
            self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            self._files.save_overload(*arguments)

    def flush(self) -> None:
        with suppress(Exception):
            self._files.flush()


def _held(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    """The code and constants that a value reaches. Of a module, only the ``names`` count."""
    if numba.extending.is_jitted(value):
        yield from _held(value.targetoptions, (), seen)
    parts: list[Any] = []
    if isinstance(value := inspect.unwrap(value), ModuleType | FunctionType | type):
        home = value.__name__ if isinstance(value, ModuleType) else value.__module__
        yield home, value.__name__
        if home.partition(".")[0] in _VERSIONED or (value, names) in seen:
            return
        seen.add((value, names))
    if isinstance(value, FunctionType):
        names = _names(value.__code__)
        parts = [value.__code__, value.__defaults__]
        parts += [cell.cell_contents for cell in value.__closure__ or ()]
        parts += [value.__globals__[name] for name in names if name in value.__globals__]
    elif isinstance(value, ModuleType):
        parts = [vars(value)[name] for name in names if name in vars(value)]
    elif isinstance(value, type):
        parts = [getattr(value, "_fields", None), getattr(value, "_field_defaults", None)]
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        parts = list(value.co_consts)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, tuple | list | dict):
        yield type(value).__name__, len(value)
        parts = list(value.items() if isinstance(value, dict) else value)
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    else:
        # The repr of one of LLVM's types holds its address.
        yield type(value).__name__, str(value)
    for part in parts:
        yield from _held(part, names if isinstance(part, ModuleType) else (), seen)


def _names(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that a function names, in its inner functions too."""
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))
    return (*code.co_names, *inner)
