"""The table of estimates, with standard errors and intervals."""

import numpy as np
import pandas as pd
from scipy import special

from krigeflow.kriging.held import NOISE, RATIO
from krigeflow.kriging.likelihood import Regression, Score
from krigeflow.kriging.profiles import Profiler
from krigeflow.kriging.search import Space, meaningless
from krigeflow.support.optimise import invert

_COLUMNS = ["parameter", "estimate", "se", "lower", "upper", "interval"]


def working_covariance(peak: Regression) -> pd.DataFrame:
    """The inverse information of the covariance parameters, on the working scale.

    A parameter on a bound counts as held there, and gets no variance.
    """
    held, space, score = peak.likelihood.held, Space(peak.likelihood), Score(peak)
    lost = meaningless(peak)
    free = [not (space.edge(name, peak.values[name]) or name in lost) for name in held.searched]
    inverse = invert(score.information(), np.array([True] * held.profiled + free, dtype=bool))
    scale, *others = score.directions
    rows = dict(zip(held.searched, others, strict=True))
    nugget, some = rows.get(held.nugget_name, 0 * scale), peak.covariance.nugget > 0
    if held.relative:
        rows |= {"variance": scale, RATIO: nugget, NOISE: (scale + nugget) * some}
    else:
        field = sum(t.sill * rows.get(t.full_name("variance"), 0) for t in peak.covariance.terms)
        rows[RATIO] = (nugget - field / peak.covariance.variance) * some
    moves = pd.DataFrame(np.array(list(rows.values())), index=list(rows))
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
    found, unturned = (
        {},
        {
            term.full_name(own)
            for term in held.field.terms
            for own in ("angle", "ratio")
            if term.kernel and term.kernel.isotropic
        },
    )
    for name, value in peak.values.items():
        if name in unturned:
            continue
        if name not in held.estimated:
            found[name] = (value, np.nan, np.nan, np.nan, "held")
            continue
        se = float(np.sqrt(max(covariance.loc[name, name], 0.0))) or np.nan
        scale, profiled = held.scale(name), profile and (held.relative or name != RATIO)
        if profiler and profiled:
            ends = profiler.interval(name, se=se, level=level)
        else:
            with np.errstate(over="ignore", divide="ignore"):
                centre = scale.to_working(value)
                ends = scale.from_working(centre - z * se), scale.from_working(centre + z * se)
        own_se = se * scale.slope(value)
        found[name] = (value, own_se, *ends, "profile" if profiled else "wald")

    ratio, se, lower, upper, kind = found[RATIO]
    share = 1 / (1 + ratio)
    found["spatial_share"] = (share, se * share**2, 1 / (1 + upper), 1 / (1 + lower), kind)
    nugget, se, lower, upper, kind = found["nugget_variance"]
    sd = np.sqrt(nugget)
    found["nugget_sd"] = (sd, se / (2 * sd or np.nan), np.sqrt(lower), np.sqrt(upper), kind)
    found["log_likelihood"] = (peak.log_likelihood, np.nan, np.nan, np.nan, "")
    return pd.DataFrame(rows + [(name, *row) for name, row in found.items()], columns=_COLUMNS)
