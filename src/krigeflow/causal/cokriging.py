"""Predict every variable from all measurements, at new places or at a site that is left out."""

import numpy as np
import pandas as pd
from scipy import linalg, special

from krigeflow.causal.likelihood import Conditioned, Likelihood
from krigeflow.causal.mesh import Places
from krigeflow.support.arrays import Array, blocks
from krigeflow.support.progress import Progress


def cokrige(
    likelihood: Likelihood, mixture: Array, places: Places, designs: list[Array]
) -> tuple[Array, Array, Array]:
    """The fields' means and variances, as variables × places, and the errors' variances.

    Each is averaged over the working vectors in ``mixture``, and the variances include the
    uncertainty of the means' coefficients.
    """
    network, sites, count = likelihood.network, likelihood.region.sites, len(designs)
    mean, variance = np.zeros((2, count, len(places)))
    noise, progress = np.zeros(count), Progress("Cokriging")
    width = count * max(count * len(sites), len(network.nodes or ()))
    for k, working in enumerate(mixture, 1):
        state, found = likelihood.space.state(working), likelihood.at(working)
        noise += state.noise.diagonal() / len(mixture)
        for rows in blocks(len(places), width):
            progress(f"draw {k} of {len(mixture)}, place {rows.start + 1:,} of {len(places):,}")
            design = linalg.block_diag(*(matrix[rows] for matrix in designs))
            cross = network.between(state, places[rows], sites)[:, likelihood.measured]
            whitened = found.whiten(cross.T)
            unmatched = design @ found.coefficient_root - whitened.T @ found.basis
            own = network.variances(state, places[rows]) - np.einsum("ij,ij->j", whitened, whitened)
            own = np.maximum(own, 0) + np.einsum("ij,ij->i", unmatched, unmatched)
            # Welford's update adds the variance between the draws' means.
            step = (design @ found.coefficients + cross @ found.weights).reshape(count, -1)
            step -= mean[:, rows]
            mean[:, rows] += step / k
            variance[:, rows] += own.reshape(count, -1) + step**2 * (k - 1) / k
    return mean, variance / len(mixture), noise


def leave_one_site_out(likelihood: Likelihood, mixture: Array) -> pd.DataFrame:
    """Each measurement, predicted without any of the measurements at its place.

    Draws are reweighted to the posterior without that place, by truncated importance sampling
    (Ionides 2008). ``log_density`` is the joint one of the place, shared among its measurements.
    """
    plane = likelihood.region.sites.plane
    place = np.unique(plane, axis=0, return_inverse=True)[1].ravel()[likelihood.row]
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
    for group in groups:
        block = found.projected[group[:, :, None], group[:, None]]
        # A place that alone determines a coefficient cannot be predicted from the others.
        scale = np.sqrt(found.precision.diagonal()[group])
        usable = np.linalg.eigvalsh(block / scale[:, :, None] / scale[:, None])[:, 0] > 1e-9
        group, covariance = group[usable], np.linalg.inv(block[usable])
        residual = np.einsum("gij,gj->gi", covariance, found.weights[group])
        distance = (residual * found.weights[group]).sum(axis=1)
        result[0, group], result[1, group] = residual, np.einsum("gii->gi", covariance)
        result[2, group] = -0.5 * (np.linalg.slogdet(2 * np.pi * covariance)[1] + distance)[:, None]
    return result
