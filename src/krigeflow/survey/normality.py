"""Measurements that a Gaussian field cannot describe, whatever its parameters."""

import numpy as np
import pandas as pd
from scipy import special

from krigeflow.problems import Flag
from krigeflow.support import columns

# A tie at the least value matters from this share on, and is no accident from this count on.
_TIED_SHARE, _TIED_COUNT = 0.1, 5
_FOR_ZEROS = (
    "Use a 'totals' study (CopulaModel in the library), which models the zeros, and takes other "
    "variables as covariates."
)


def check_normality(sites: pd.DataFrame, name: str, *, skew_remedy: str | None) -> tuple[Flag, ...]:
    """A flag if a column piles up at its least value, or is never negative and far from normal.

    The second holds where the standard deviation exceeds the mean, so that a normal with those
    moments is negative one time in six or more. Without a ``skew_remedy`` it is not looked for.
    """
    values = columns.numbers(sites, name, gaps=True)
    values = values[np.isfinite(values)]
    if values.size == 0 or np.ptp(values) == 0:
        return ()
    least, source = values.min(), columns.source(sites)
    tied = np.count_nonzero(values == least)
    if tied >= max(_TIED_SHARE * len(values), _TIED_COUNT):
        shift = f" First subtract {least:g}, so that these values are zeros." if least else ""
        message = (
            f"{source}: {tied / len(values):.0%} of the values of '{name}' are {least:g}, and none "
            "is lower. A Gaussian model cannot describe that, so its standard errors mislead, and "
            f"its intervals can reach below {least:g}. {_FOR_ZEROS}{shift}"
        )
        return (Flag("many_zeros", message),)
    if skew_remedy and least >= 0 and values.std() > values.mean():
        message = (
            f"{source}: '{name}' is never negative, but so skewed that a normal distribution with "
            f"its mean and variance is negative {special.ndtr(-values.mean() / values.std()):.0%} "
            "of the time. The intervals can be too wide where it is low, and too narrow where it "
            f"is high. {skew_remedy if least else _FOR_ZEROS}"
        )
        return (Flag("skewed", message),)
    return ()
