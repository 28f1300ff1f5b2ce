"""Give several responses' separate draws their correlation, as Iman and Conover (1982) do.

The errors of two totals are correlated as the weighted residuals of their plots are. So the draws'
normal scores get that correlation as loadings, and each total's draws are put in the order of the
result.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from krigeflow.support.arrays import Array
from krigeflow.survey.domains import Domains
from krigeflow.survey.zones import Region
from krigeflow.totals.predicting.parameter_draws import matrix_root


def correlation(residuals: Array, clusters: Array) -> Array:
    """That of the sums of ``residuals`` (responses × plots), in which a gap is a zero."""
    position = np.unique(clusters, return_inverse=True)[1]
    sums = np.array([np.bincount(position, each) for each in residuals])
    sums = sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-300)
    found = sums @ sums.T
    np.fill_diagonal(found, 1.0)
    return found


def _loadings(
    residuals: Array, at: Domains, part: int, zones: Array
) -> tuple[Array, dict[int, Array]]:
    """For one time's region, and for those of its ``zones`` whose plots tell of their own.

    A time without a survey has the correlation of all the others. A zone's own has the weight of
    its telling clusters, and the region's that of three more.
    """
    span = at.spans.get(part, slice(None))
    own, clusters, of_plots = residuals[:, span], at.clusters[span], at.zone[span]
    overall, found = correlation(own, clusters), {}
    for zone in np.intersect1d(zones, of_plots) if part in at.spans else ():
        inside = of_plots == zone
        count = len(np.unique(clusters[inside]))
        own_zone = correlation(own[:, inside], clusters[inside])
        found[int(zone)] = matrix_root((count * own_zone + 3 * overall) / (count + 3))
    return matrix_root(overall), found


def coupled(
    region: Region, draws: Sequence[Array], residuals: Array, at: Domains, rng: np.random.Generator
) -> list[Array]:
    """The ``draws`` (draws × totals) of what each response has not counted, as joint draws.

    Each region's total keeps its drawn values, and its zones are scaled to add up to it again.
    """
    # The responses may have been drawn from one stream.
    free = np.array([rng.permutation(each) for each in draws])
    for part, total in enumerate(region.wholes):
        zones = region.leaves(part)
        usual, own = _loadings(residuals, at, part, zones)
        scores = _normal_scores(free[..., zones], rng)
        mixed = np.tensordot(usual, scores, 1)
        for zone, loadings in own.items():
            mixed[..., zone - zones[0]] = loadings @ scores[..., zone - zones[0]]
        leaves = _in_order_of(free[..., zones], mixed)
        free[..., total] = _in_order_of(free[..., total], leaves.sum(axis=2))
        free[..., zones] = _scaled_to(leaves, free[..., total])
    return list(free)


def _in_order_of(values: Array, others: Array) -> Array:
    ranks = np.argsort(np.argsort(others, axis=1), axis=1)
    return np.take_along_axis(np.sort(values, axis=1), ranks, axis=1)


def _normal_scores(values: Array, rng: np.random.Generator) -> Array:
    """Along the draws. Equal values are put in a random order."""
    ranks = np.argsort(np.lexsort([rng.random(values.shape), values], axis=1), axis=1)
    return special.ndtri((ranks + 1) / (values.shape[1] + 1))


def _scaled_to(zones: Array, totals: Array) -> Array:
    """Each draw's zones, scaled to its total. Where all are zero, they share it as on average."""
    zones = np.where(zones.any(axis=2, keepdims=True), zones, zones.mean(axis=1, keepdims=True))
    return zones * (totals / np.maximum(zones.sum(axis=2), 1e-300))[..., None]
