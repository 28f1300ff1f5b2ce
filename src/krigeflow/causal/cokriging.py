"""Predict every variable from all measurements, at new places or at a site that is left out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, special

from krigeflow.causal.likelihood import Conditioned, Likelihood
from krigeflow.field.locations import Locations
from krigeflow.support.arrays import Array, blocks
from krigeflow.support.progress import Progress


@dataclass(frozen=True)
class Cokriged:
    """As variables × places: the fields about their least-squares means, as in ``Kriged``.

    ``noise`` has the errors' variances, and ``shift`` the coefficients of the means' basis.
    """

    mean: Array
    variance: Array
    shortfall: Array
    noise: Array
    shift: Array


def cokrige(
    likelihood: Likelihood, mixture: Array, where: Locations, bases: Sequence[Array]
) -> Cokriged:
    """Averages over the working vectors in ``mixture``, given each mean's basis at the places."""
    count, progress = len(bases), Progress("Cokriging")
    mean, variance, shortfall, between = np.zeros((4, count, len(where)))
    noise, shift = np.zeros(count), np.zeros(likelihood.basis.shape[1])
    width = count * max(len(shift), len(likelihood.network.nodes or ()))
    parts = [
        (rows, where[rows].stacked(np.ones((count, rows.stop - rows.start), bool), plots=False))
        for rows in blocks(len(where), width)
    ]
    for k, working in enumerate(mixture, 1):
        found = likelihood.at(working)
        noise += found.factor.covariance.nugget_matrix.diagonal()
        shift += found.shift
        for rows, targets in parts:
            progress(f"draw {k} of {len(mixture)}, place {rows.start + 1:,} of {len(where):,}")
            basis = linalg.block_diag(*(matrix[rows] for matrix in bases))
            kriged = found.universal(found.factor.predict(found.columns, targets), basis)
            variance[:, rows] += kriged.variance.reshape(count, -1)
            shortfall[:, rows] += kriged.shortfall.reshape(count, -1)
            # Welford's update of the variance between the draws' means.
            step = kriged.mean.reshape(count, -1) - mean[:, rows]
            mean[:, rows] += step / k
            between[:, rows] += step**2 * (k - 1) / k
    sums = variance + between, shortfall + between, noise, shift
    return Cokriged(mean, *(each / len(mixture) for each in sums))


def leave_one_site_out(likelihood: Likelihood, mixture: Array) -> pd.DataFrame:
    """Each measurement, predicted without any of the measurements at its place and time.

    Draws are reweighted to the posterior without that place, by truncated importance sampling
    (Ionides 2008). ``log_density`` is the joint one of the place, shared among its measurements.
    """
    keys = [
        each for each in (likelihood.region.sites.plane, likelihood.where.time) if each is not None
    ]
    place = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()[likelihood.row]
    sizes, by_place = np.bincount(place)[place], np.argsort(place, kind="stable")
    groups = [by_place[sizes[by_place] == size].reshape(-1, size) for size in np.unique(sizes)]
    residual, variance, log_density = np.stack(
        [_without_each(likelihood.at(working), groups) for working in mixture], axis=1
    )
    weights = special.softmax(-log_density, axis=0).clip(max=len(mixture) ** -0.5)
    weights /= weights.sum(axis=0)
    mean = (weights * residual).sum(axis=0)
    return pd.DataFrame(
        {
            "variable": np.array(likelihood.model.names)[likelihood.variable],
            "observed": likelihood.values,
            "mean": likelihood.values - mean,
            "se": np.sqrt((weights * (variance + (residual - mean) ** 2)).sum(axis=0)),
            "log_density": special.logsumexp(log_density, axis=0, b=weights) / sizes,
        },
        index=likelihood.sites.index[likelihood.row],
    )


def _without_each(found: Conditioned, groups: list[Array]) -> Array:
    """Residuals, variances and joint log densities, from the blocks of the precision matrix."""
    result = np.full((3, len(found.weights)), np.nan)
    pairs = [np.broadcast_arrays(group[:, :, None], group[:, None]) for group in groups]
    i, j = (np.concatenate([side.ravel() for side in ends]) for ends in zip(*pairs, strict=True))
    entries = np.split(found.projected(i, j), np.cumsum([rows.size for rows, _ in pairs])[:-1])
    diagonal = found.factor.precision_diagonal()
    for group, own in zip(groups, entries, strict=True):
        block = own.reshape(*group.shape, -1)
        # A place that alone determines a coefficient cannot be predicted from the others.
        scale = np.sqrt(diagonal[group])
        usable = np.linalg.eigvalsh(block / scale[:, :, None] / scale[:, None])[:, 0] > 1e-9
        group, covariance = group[usable], np.linalg.inv(block[usable])
        residual = np.einsum("gij,gj->gi", covariance, found.weights[group])
        distance = (residual * found.weights[group]).sum(axis=1)
        result[0, group], result[1, group] = residual, np.einsum("gii->gi", covariance)
        result[2, group] = -0.5 * (np.linalg.slogdet(2 * np.pi * covariance)[1] + distance)[:, None]
    return result
