"""The product of ``tile.py`` where this Numba compiles it rightly, and otherwise its plain twin."""

import warnings
from importlib import import_module
from types import ModuleType

import numpy as np


def _checked(name: str) -> ModuleType:
    module = import_module(f"krigeflow.field.solvers.{name}")
    # Whole numbers, so that the product is exact, and more of them than one tile holds.
    a, b, c = np.arange(15.0).reshape(5, 3), np.arange(87.0).reshape(3, 29), np.ones((5, 29))
    module.tiles(
        c.ctypes.data, c.strides[0], a.ctypes.data, *a.strides, b.ctypes.data, b.strides[0],
        *c.shape, len(b), 2.0, -1.0,
    )  # fmt: skip
    if not np.array_equal(c, 2 - a @ b):
        raise ArithmeticError("its product is wrong")
    return module


try:
    _chosen = _checked("tile")
except Exception as error:
    warnings.warn(
        f"krigeflow's fast matrix product fails with this Numba ({type(error).__name__}: {error}). "
        "A plain one takes its place: large fits are slower, and differ only by rounding.",
        RuntimeWarning,
        stacklevel=1,
    )
    _chosen = _checked("plain_tile")

ROWS, tiles = _chosen.ROWS, _chosen.tiles
