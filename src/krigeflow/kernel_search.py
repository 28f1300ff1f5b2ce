"""Where to look for a kernel's free parameters: bounds and starting points from the sites."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from krigeflow import geometry
from krigeflow.arrays import Array
from krigeflow.kernels import Kernel, to_working
from krigeflow.problems import InputError


@dataclass(frozen=True)
class KernelSearch:
    """Bounds, and rows of starting values, on the working scale and in the order of ``names``."""

    names: tuple[str, ...]
    lower: Array
    upper: Array
    starts: Array


def kernel_search(kernel: Kernel, points: Array, *, reach: float = 1.0) -> KernelSearch:
    """The search space of ``kernel.free``, with the range at most ``reach`` × the region's extent.

    Every value follows the sites' own scale, so a change of unit changes nothing else.
    """
    if "angle" in kernel.free and kernel.isotropic:
        raise InputError("With a 'ratio' of 1 there is no 'angle' to estimate. Free the ratio too.")
    extent, spacing = geometry.extent(points), geometry.spacing(points)
    ranges = np.geomspace(min(2 * spacing, extent / 8), extent / 3, 4)
    bounds_and_starts = {
        "range": (spacing / 10, reach * extent, list(ranges)),
        "smoothness": (0.1, 10.0, [1.0]),
        "angle": (-360.0, 360.0, [0.0, 45.0, 90.0, 135.0]),
        "ratio": (0.02, 50.0, [0.6]),
    }
    names = kernel.free
    lower = [to_working(name, bounds_and_starts[name][0]) for name in names]
    upper = [to_working(name, bounds_and_starts[name][1]) for name in names]
    starts = product(*([to_working(n, x) for x in bounds_and_starts[n][2]] for n in names))
    return KernelSearch(names, np.array(lower), np.array(upper), np.array(list(starts)))


def canonical(kernel: Kernel, free: tuple[str, ...]) -> Kernel:
    """The same correlation with an estimated angle in [0°, 180°) and, if possible, ratio ≤ 1.

    On the globe it is only nearly the same, since depth below the surface follows the main axis.
    """
    values = {name: kernel.value(name) for name in ("range", "angle", "ratio")}
    if values["ratio"] > 1 and values.keys() <= set(free):
        values["range"] *= values["ratio"]
        values["ratio"] = 1 / values["ratio"]
        values["angle"] += 90
    values["angle"] %= 180
    names = [name for name in values if name in free]
    return kernel.at(names, [to_working(name, values[name]) for name in names])
