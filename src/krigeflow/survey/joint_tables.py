"""What every estimator does alike with several responses: the rest of a whole, and covariances."""

import numpy as np
import pandas as pd

from krigeflow.problems import InputError
from krigeflow.support import columns
from krigeflow.support.arrays import Array
from krigeflow.survey.relations import Parts

# A table's rounding may part a sum from its whole by this share of that, or of the mean whole.
_ROUNDING = 0.01


def with_rest(plots: pd.DataFrame, parts: Parts) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """The plots and the parts, with one more part ``rest_of_<whole>`` where they fall short.

    The rest is known on the plots that have the whole and all its parts.
    """
    completed = {}
    for whole, own in parts.items():
        total, *each = (columns.numbers(plots, name, gaps=True) for name in (whole, *own))
        slack = _ROUNDING * np.maximum(total, np.nanmean(total))
        listed = " + ".join(f"'{name}'" for name in own)
        reason = f"its parts {listed} add up to more. Check their units, and the list in 'parts'."
        columns.reject(plots, whole, np.nansum(each, axis=0) > total + slack, reason)
        rest, name = total - np.sum(each, axis=0), f"rest_of_{whole}"
        if np.isnan(rest).all():
            raise InputError(
                f"{columns.source(plots)}: no plot has '{whole}' and all of {listed}, so it cannot "
                "be told whether they add up. Use 'ratios' for their shares."
            )
        completed[whole] = list(own)
        if (rest > slack).any():
            if name in plots:
                raise InputError(
                    f"{columns.source(plots)}: {listed} fall short of '{whole}', and the rest "
                    f"would be called '{name}', like a column. List it as a part, or rename it."
                )
            # What a subtraction leaves of equal amounts is a zero, and no small amount.
            plots = plots.assign(**{name: np.where(rest <= _ROUNDING * total, 0.0, rest)})
            completed[whole].append(name)
    return plots, completed


def covariance_table(keys: pd.DataFrame, matrix: Array) -> pd.DataFrame:
    """A row for each ordered pair of the ``keys``, which have a ``response`` and any ``time``."""
    first, second = np.indices(matrix.shape).reshape(2, -1)
    sd = np.sqrt(np.diag(matrix))
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = np.clip(matrix / np.outer(sd, sd), -1.0, 1.0)
    others = keys.iloc[second].add_prefix("other_").reset_index(drop=True)
    table = keys.iloc[first].reset_index(drop=True).join(others)
    return table.assign(covariance=matrix.ravel(), correlation=correlation.ravel())


def log_covariance(totals: pd.DataFrame, draws: Array) -> pd.DataFrame:
    """That table for rows of ``totals``, from their ``draws`` (draws × rows).

    Each variance is a lognormal's, log(1 + cv²), and the correlations are the draws' own. So a draw
    of zero does no harm, and the variances agree with the table's ``se``.
    """
    estimates = totals["estimate"].where(totals["estimate"] > 0).to_numpy()
    centred = (draws - draws.mean(axis=0)) / estimates
    relative = centred.T @ centred / (len(draws) - 1)
    sd = np.sqrt(np.diag(relative))
    # Scaling rows and columns keeps the matrix positive semidefinite.
    scale = np.sqrt(np.log1p(sd**2)) / np.where(sd > 0, sd, 1.0)
    keys = totals[[name for name in ("response", "time") if name in totals]]
    return covariance_table(keys, relative * np.outer(scale, scale))
