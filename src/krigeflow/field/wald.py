"""The table of estimates: standard errors by the delta method, and Wald intervals."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy import special

from krigeflow.field.scales import PLAIN, Scale
from krigeflow.support.arrays import Array
from krigeflow.support.optimise import Box

_STEP = 1e-4


def wald_table(
    reported: Callable[[Array], pd.Series],
    x: Array,
    covariance: Array,
    level: float,
    *,
    box: Box | None = None,
    scales: Mapping[str, Scale] | None = None,
    undetermined: Array | None = None,
) -> pd.DataFrame:
    """The ``estimate``, ``se``, ``lower`` and ``upper`` of each quantity ``reported`` at x.

    A quantity that follows one entry of x gets that entry's interval, within the ``box``. One that
    is ``mixed`` from several, or is listed in ``scales``, gets an interval that is symmetric on
    that scale. One that is held, or follows an ``undetermined`` entry, gets only an estimate.
    """
    sd, reach = np.sqrt(np.diag(covariance).clip(0)), special.ndtri(0.5 + level / 2)
    centre, steps = reported(x), np.diag(_STEP * np.minimum(sd, 1.0))
    slopes = np.zeros((len(x), len(centre)))
    for k in np.flatnonzero(sd).tolist():
        slopes[k] = (reported(x + steps[k]) - reported(x - steps[k])) / (2 * steps[k, k])
    se = np.sqrt(np.einsum("ik,ij,jk->k", slopes, covariance, slopes).clip(0))
    if undetermined is not None:
        se[slopes[undetermined].any(axis=0)], sd = 0.0, np.where(undetermined, 0.0, sd)
    bounds = (box.lower, box.upper) if box else (-np.inf, np.inf)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        ends = np.array([reported(np.clip(x + side * reach * sd, *bounds)) for side in (-1, 1)])
    mixed, scales = np.count_nonzero(slopes, axis=0) > 1, scales or {}
    for k, (name, value) in enumerate(centre.items()):
        if se[k] and (mixed[k] or name in scales):
            scale = scales.get(str(name), PLAIN)
            middle, half = scale.to_working(value), reach * se[k] / scale.slope(value)
            ends[:, k] = scale.from_working(middle - half), scale.from_working(middle + half)
    table = pd.DataFrame({"estimate": centre, "se": se, "lower": ends.min(0), "upper": ends.max(0)})
    table.loc[se == 0, ["se", "lower", "upper"]] = np.nan
    return table.assign(mixed=mixed & (se > 0))
