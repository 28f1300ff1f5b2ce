"""Cross-validation of a graph, beside that of its responses' separate fits."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd

from krigeflow.problems import InputError, suggest
from krigeflow.support import limits
from krigeflow.support.arrays import Array
from krigeflow.totals.checks import validation
from krigeflow.totals.copula import CopulaModel
from krigeflow.totals.results import Results

Fits = Mapping[str, Results]
Refit = Callable[[CopulaModel, pd.DataFrame], tuple[Fits, Fits]]
"""From a model and some plots to the responses' fits: together, and then alone."""


def cross_validate(
    model: CopulaModel,
    plots: pd.DataFrame,
    alone: Fits,
    refit: Refit,
    *,
    scheme: validation.Scheme,
    folds: int,
    level: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The table of :meth:`JointFit.cross_validate`. Both fits get the same random numbers."""
    limits.require_level(level)
    if scheme not in (schemes := get_args(validation.Scheme)[: 3 if model.time else 2]):
        raise InputError(f"This model has no scheme '{scheme}'. {suggest(scheme, schemes)}")
    if limits.whole(folds, "folds") < 2:
        raise InputError(f"'folds' is {folds}, but must be at least 2.")
    own = dict(model.by_response)
    for name, fit in alone.items():
        own[name] = {**own.get(name, {}), "margin": fit.margins.margins.family.name}
    model, found = replace(model, by_response=own), {name: list[pd.DataFrame]() for name in alone}
    for fold, training, held_out in validation.in_folds(model, plots, scheme, folds, rng):
        fits, seed = refit(model, training), int(rng.integers(2**63))
        for name, tables in found.items():
            if (measured := held_out.dropna(subset=name)).empty:
                continue
            scored = [
                validation.held_out_table(
                    partial(_scores, each, measured, seed), measured[name], scheme, fold
                )
                for each in dict.fromkeys(own_fits.get(name) for own_fits in fits)
            ]
            tables.append(scored[0].assign(alone=scored[-1]["crps"]))
    rows = []
    for name, tables in found.items():
        if tables:
            table = pd.concat(tables, ignore_index=True)
            scores = validation.score_validation([table], level).assign(response=name)
            error = (table["crps"] - table["alone"]).sem()
            rows.append(scores.assign(crps_alone=table["alone"].mean(), crps_change_se=error))
    return pd.concat(rows, ignore_index=True)


def _scores(fit: Results | None, held_out: pd.DataFrame, seed: int) -> tuple[Array, pd.DataFrame]:
    if fit is None:
        raise InputError("Too few plots of the other folds have a positive amount.")
    return validation.score_held_out(fit, held_out, validation.DRAWS, np.random.default_rng(seed))
