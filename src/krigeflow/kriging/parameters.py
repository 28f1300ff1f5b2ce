"""The table of estimates, with standard errors and intervals."""

import numpy as np
import pandas as pd
from scipy import special

from krigeflow.kernels import from_working, to_working
from krigeflow.kriging.likelihood import RATIO, Regression, Score
from krigeflow.kriging.profiles import Profiler
from krigeflow.kriging.search import Space
from krigeflow.optimise import invert

_COLUMNS = ["parameter", "estimate", "se", "lower", "upper", "interval"]


def working_covariance(peak: Regression) -> pd.DataFrame:
    """The inverse information of the covariance parameters, on the working scale.

    A parameter on a bound counts as held there, and gets no variance.
    """
    held, space, score = peak.likelihood.held, Space(peak.likelihood), Score(peak)
    free = [not space.edge(name, peak.values[name]) for name in held.searched]
    inverse = invert(score.information(), np.array([True] * held.profiled + free, dtype=bool))
    moves = pd.DataFrame(score.directions, index=["variance", *held.searched])
    if RATIO not in held.searched:
        moves.loc[RATIO] = 0.0
    moves.loc["nugget_variance"] = (moves.loc["variance"] + moves.loc[RATIO]) * (peak.ratio > 0)
    matrix = moves.to_numpy()
    return pd.DataFrame(matrix @ inverse @ matrix.T, index=moves.index, columns=moves.index)


def parameter_table(
    peak: Regression, covariance: pd.DataFrame, *, level: float, profile: bool
) -> pd.DataFrame:
    """The trend's coefficients, the covariance parameters and the log-likelihood."""
    z, trend, held = special.ndtri(0.5 + level / 2), peak.likelihood.trend, peak.likelihood.held
    estimates, errors = trend.coefficients(peak.shift, np.sqrt(peak.variance) * peak.root)
    rows: list[tuple] = [
        (f"trend:{name}", d, se, d - z * se, d + z * se, "held" if np.isnan(se) else "wald")
        for name, d, se in zip(trend.names, estimates, errors, strict=True)
    ]
    profiler = Profiler(peak) if profile else None
    found = {}
    for name, value in peak.values.items():
        if name in ("angle", "ratio") and held.kernel.isotropic:
            continue
        if name not in held.estimated:
            found[name] = (value, np.nan, np.nan, np.nan, "held")
            continue
        se = float(np.sqrt(max(covariance.loc[name, name], 0.0))) or np.nan
        if profiler is not None:
            ends = profiler.interval(name, se=se, level=level)
        else:
            with np.errstate(over="ignore", divide="ignore"):
                centre = to_working(name, value)
                ends = from_working(name, centre - z * se), from_working(name, centre + z * se)
        own_se = np.degrees(se) if name == "angle" else value * se
        found[name] = (value, own_se, *ends, "profile" if profile else "wald")

    ratio, se, lower, upper, kind = found[RATIO]
    share = 1 / (1 + ratio)
    found["spatial_share"] = (share, se * share**2, 1 / (1 + upper), 1 / (1 + lower), kind)
    nugget, se, lower, upper, kind = found["nugget_variance"]
    sd = np.sqrt(nugget)
    found["nugget_sd"] = (sd, se / (2 * sd or np.nan), np.sqrt(lower), np.sqrt(upper), kind)
    found["log_likelihood"] = (peak.log_likelihood, np.nan, np.nan, np.nan, "")
    return pd.DataFrame(rows + [(name, *row) for name, row in found.items()], columns=_COLUMNS)
