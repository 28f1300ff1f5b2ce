"""Plots on which a positive value says only that something was there."""

import numpy as np
import pandas as pd

from krigeflow import formulas
from krigeflow.problems import InputError
from krigeflow.support import columns
from krigeflow.support.arrays import Array

# A gear is taken to record presence if even Poisson counts would so seldom all be 0 or 1.
_CHANCE = 1e-3


def marked(plots: pd.DataFrame, presence_only: str | None) -> Array:
    """Which plots the condition holds for."""
    if presence_only is None:
        return np.zeros(len(plots), dtype=bool)
    found = formulas.calculate(presence_only, plots)
    if (unclear := ~found.isin([0, 1])).any():
        raise InputError(
            f"{columns.source(plots)}: 'presence_only' is '{presence_only}', which is neither true "
            f'nor false in {columns.rows_named(plots.index[unclear])}. Write gear == "camera", say.'
        )
    return found.to_numpy(dtype=bool)


def refuse_unmarked(plots: pd.DataFrame, response: str, gears: list[str]) -> None:
    """Raise if one label of the columns ``gears`` has only 0 and 1, where others have amounts."""
    y = plots[response].astype(float)
    if response in plots.attrs.get("numbers", ()) or y.isin([0, 1]).all():
        return
    for name in gears:
        each = y.groupby(plots[name], observed=True).agg(["max", "mean", "sum"])
        each = each[y.isin([0, 1]).groupby(plots[name], observed=True).all() & (each["max"] > 0)]
        share = each["mean"].clip(upper=0.99)
        of_a_one = -np.log1p(-share) * (1 - share) / share
        for label in each.index[of_a_one ** each["sum"] < _CHANCE]:
            raise InputError(
                f"{columns.source(plots)}: '{response}' is 0 or 1 wherever '{name}' is {label}. If "
                "those plots record only presence, name them under 'presence_only', as in "
                f"{name} == {label!r}. If these are amounts, list '{response}' under 'numbers'."
            )
