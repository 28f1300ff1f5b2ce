"""R's splines and polynomials. Each keeps in ``_state`` what it learns from the sites."""

from itertools import product
from math import comb
from typing import Any

import numpy as np
from formulaic import FactorValues
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from krigeflow.formulas.vectors import require_few
from krigeflow.support.arrays import Array


def _numbered(matrix: Array) -> Any:
    return FactorValues(dict(enumerate(matrix.T, 1)), kind="numerical")


def _inner_knots(x: Array, count: int, low: float, high: float) -> Array:
    inside = x[(low <= x) & (x <= high)]
    knots = np.quantile(inside, np.linspace(0, 1, max(count, 0) + 2)[1:-1])
    if np.isin(knots, [low, high]).any():
        # Releases of R differ here: the older ones fail or lose a term, the newer move the knot.
        between = inside[(low < inside) & (inside < high)]
        example = f", as in knots = c({np.median(between):.4g})" if between.size else ""
        raise ValueError(
            "so many sites share the least or the greatest value that a knot falls on it. "
            f"Lower 'df', or give the knots{example}"
        )
    return knots


@stateful_transform
def ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
    *,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    _state: Any = None,
) -> Any:
    """Cubic B-splines with no curvature at the boundary knots, and straight beyond them."""
    from scipy.interpolate import BSpline

    x = np.asarray(x, dtype=float)
    require_few(df, np.size(knots))
    if not _state:
        low, high = _boundary(x, Boundary_knots, lower_bound, upper_bound)
        if knots is None:
            knots = _inner_knots(x, int(df or 1) - 1 - intercept, low, high)
        knots = np.sort(np.r_[[low] * 4, np.ravel(knots), [high] * 4])
        splines = np.eye(len(knots) - 4)[:, 0 if intercept else 1 :]
        curvature = BSpline(knots, splines, 3)([low, high], nu=2)
        natural = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
        _state.update(ends=(low, high), spline=BSpline(knots, splines @ natural, 3))
    nearest, spline = np.clip(x, *_state["ends"]), _state["spline"]
    return _numbered(spline(nearest) + (x - nearest)[:, None] * spline(nearest, nu=1))


def _boundary(x: Array, both: Any, low: float | None, high: float | None) -> tuple[float, float]:
    if both is not None:
        low, high = sorted(both)
    low, high = np.nanmin(x) if low is None else low, np.nanmax(x) if high is None else high
    if not low < high:
        raise ValueError("a spline needs a covariate that varies")
    return low, high


@stateful_transform
def bs(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    Boundary_knots: Any = None,
    *,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str = "clip",
    _state: Any = None,
) -> Any:
    """B-splines. A cubic runs wild beyond the data, so by default they are held level there.

    From ``Boundary_knots`` to the furthest sites the end pieces are continued, as in R.
    """
    x, intercept = np.asarray(x, dtype=float), intercept or include_intercept
    require_few(df, np.size(knots), degree**2)
    if not _state:
        low, high = _boundary(x, Boundary_knots, lower_bound, upper_bound)
        if knots is None:
            knots = _inner_knots(x, int(df or 0) - degree - intercept, low, high)
        _state["settings"] = sorted(np.ravel(knots)), int(degree), intercept, low, high
        _state["reach"] = min(low, np.nanmin(x)), max(high, np.nanmax(x))
    if Boundary_knots is not None and extrapolation == "clip":
        x, extrapolation = np.clip(x, *_state["reach"]), "extend"
    return TRANSFORMS["bs"](x, None, *_state["settings"], extrapolation, _state={})


@stateful_transform
def poly(*given: Any, degree: int = 1, raw: bool = False, _state: Any = None) -> Any:
    """Orthogonal polynomials; of several covariates, their products up to a total ``degree``."""
    covariates = [np.asarray(x, dtype=float) for x in given if np.ndim(x)]
    if settings := [x for x in given if not np.ndim(x)]:
        degree, raw = [*settings, raw][:2]
    if degree < 1 or degree % 1:
        raise ValueError("its degree must be a whole number of 1 or more")
    require_few(comb(len(covariates) + int(degree), len(covariates)) - 1, len(covariates) ** 3)
    if not (_state or raw) and min(len(np.unique(x)) for x in covariates) <= degree:
        raise ValueError("its degree must be less than the number of distinct values")
    bases = [
        TRANSFORMS["poly"](x, int(degree), raw, _state=_state.setdefault(k, {}))
        for k, x in enumerate(covariates)
    ]
    if len(bases) == 1:
        return bases[0]
    padded = [np.column_stack([np.ones(len(basis)), np.asarray(basis)]) for basis in bases]
    orders = (powers[::-1] for powers in product(range(int(degree) + 1), repeat=len(bases)))
    products = {
        ".".join(map(str, powers)): np.prod(
            [basis[:, power] for basis, power in zip(padded, powers, strict=True)], axis=0
        )
        for powers in orders
        if 0 < sum(powers) <= degree
    }
    return FactorValues(products, kind="numerical")


def centred(name: str) -> Any:
    """One of mgcv's cubic splines from formulaic, centred so as not to repeat the intercept."""

    @stateful_transform
    def spline(
        x: Any,
        df: int | None = None,
        knots: Any = None,
        *ends: float,
        _state: Any = None,
        **options: Any,
    ) -> Any:
        require_few(df, np.size(knots))
        options = {"constraints": "center"} | options
        return TRANSFORMS[name](x, df and int(df), knots, *ends, _state=_state, **options)

    return spline
