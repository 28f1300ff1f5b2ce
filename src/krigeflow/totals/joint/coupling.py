"""Give several responses' separate draws their correlation, as Iman and Conover (1982) do.

The errors of two totals are correlated as the plots' weighted residuals are. So the draws' normal
scores get that correlation as loadings, and each total's draws are put in the order of the result.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from krigeflow.support.arrays import Array
from krigeflow.survey.zones import Region
from krigeflow.totals.joint.units import row_keys, smallest_zones
from krigeflow.totals.predicting.parameter_draws import matrix_root

Residuals = Sequence[pd.Series]
"""For each time of a region, the weighted residuals of its plots, by their labels."""


def correlation(residuals: Sequence[pd.Series]) -> Array:
    """That of the residuals' sums. A plot that has only one of two responses adds nothing to it."""
    table = pd.concat(residuals, axis=1, ignore_index=True).fillna(0.0).to_numpy()
    table = table / np.maximum(np.linalg.norm(table, axis=0), 1e-300)
    found = table.T @ table
    np.fill_diagonal(found, 1.0)
    return found


def coupled(
    regions: Sequence[Region],
    draws: Sequence[Array],
    residuals: Sequence[Residuals],
    rng: np.random.Generator,
) -> list[Array]:
    """The ``draws`` (draws × totals) of each response, as joint draws.

    Each region's total keeps its drawn values, and its zones are scaled to add up to it again.
    """
    # The responses may have been drawn from one stream.
    free = [rng.permutation(each - r.known) for each, r in zip(draws, regions, strict=True)]
    keys = [row_keys(region) for region in regions]
    for time in np.unique(np.concatenate([region.numbers for region in regions])):
        parts = {k: list(r.numbers).index(time) for k, r in enumerate(regions) if time in r.numbers}
        # A time without a survey has the correlation of all the others.
        own = [residuals[k][part] for k, part in parts.items()]
        if not any(map(len, own)):
            own = [pd.concat(residuals[k]) for k in parts]
        rows = [np.flatnonzero(regions[k].part_of == part) for k, part in parts.items()]
        names = [keys[k][each].get_level_values(1) for k, each in zip(parts, rows, strict=True)]
        zones = names[0].append(names[1:]).unique()
        columns = [zones.get_indexer(each) for each in names]
        scores = rng.standard_normal((len(parts), len(free[0]), len(zones)))
        for table, k, mine, at in zip(scores, parts, rows, columns, strict=True):
            table[:, at] = _normal_scores(free[k][:, mine], table[:, at])
        loadings = matrix_root(correlation(own))
        for loading, (k, part), mine, at in zip(
            loadings, parts.items(), rows, columns, strict=True
        ):
            ranks = _ranks(np.tensordot(loading, scores, 1)[:, at])
            free[k][:, mine] = np.take_along_axis(np.sort(free[k][:, mine], axis=0), ranks, axis=0)
            leaves = smallest_zones(regions[k], part)
            free[k][:, leaves] = _scaled_to(free[k][:, leaves], free[k][:, mine[0]])
    return [each + region.known for each, region in zip(free, regions, strict=True)]


def _ranks(values: Array) -> Array:
    return np.argsort(np.argsort(values, axis=0), axis=0)


def _normal_scores(values: Array, ties: Array) -> Array:
    """Each column's. Equal values are put in the order of ``ties``."""
    ranks = np.argsort(np.lexsort([ties, values], axis=0), axis=0)
    return special.ndtri((ranks + 1) / (len(values) + 1))


def _scaled_to(zones: Array, totals: Array) -> Array:
    """Each draw's zones, scaled to its total. Where all are zero, they share it as on average."""
    zones = np.where(zones.any(axis=1, keepdims=True), zones, zones.mean(axis=0))
    return zones * (totals / np.maximum(zones.sum(axis=1), 1e-300))[:, None]
