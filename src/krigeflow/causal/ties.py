"""Dependence between the variables' own fields that has no direction.

Under a *mixing* matrix M, the own field of variable q is σ_q Σ_k M_qk Z_k, for independent fields
Z_k of unit variance that each have one variable's kernel. The rows of M have unit length. That is
valid for any kernels. The Matérn models of Gneiting, Kleiber and Schlather (2010) add a
cross-covariance instead, which is valid only up to a largest correlation.
"""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np
from scipy import special

from krigeflow.field.kernels import Kernel
from krigeflow.field.solvers import SingularCovarianceError
from krigeflow.field.terms import Term
from krigeflow.support.arrays import Array

Pairs = Mapping[tuple[int, int], float]

LMC, PARSIMONIOUS, FULL = "lmc", "parsimonious_matern", "full_matern"
CROSS_COVARIANCES = (LMC, PARSIMONIOUS, FULL)


def from_partial(partial: list[float], count: int) -> list[float]:
    """The correlation of each pair of variables, through the matrix's Cholesky factor."""
    lower, pairs = np.eye(count), list(combinations(range(count), 2))
    for (i, j), correlation in zip(pairs, partial, strict=True):
        lower[j, i] = correlation * lower[j, j]
        lower[j, j] *= math.sqrt(1 - correlation**2)
    return [float(lower[i] @ lower[j]) for i, j in pairs]


def coregionalised(loadings: Pairs, count: int) -> Array:
    """M, from the weight of the field k in the variable q, as a multiple of that of its own."""
    mixing = np.eye(count)
    for (k, q), loading in loadings.items():
        mixing[q, k] = loading
    return mixing / np.linalg.norm(mixing, axis=1, keepdims=True)


def correlated(partial: Pairs, count: int) -> Array:
    """M for an undirected graph with these partial correlations, and none off its edges.

    It is the symmetric root of the correlation matrix, which favours no order of the variables.
    """
    precision = np.eye(count)
    for (q, r), correlation in partial.items():
        precision[q, r] = precision[r, q] = -correlation
    if np.linalg.eigvalsh(precision)[0] < 1e-9:
        raise SingularCovarianceError("No fields can have all these partial correlations at once.")
    covariance = np.linalg.inv(precision)
    sd = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
    return vectors * np.sqrt(values) @ vectors.T


def largest_correlation(ranges: Array, smoothness: Array, dimensions: int) -> float:
    """That of two Matérn fields. The third range and smoothness are the cross-covariance's.

    It is the least √(f₁f₂) / f₁₂ over the frequencies ω, where a spectrum f is proportional to
    Γ(ν + d/2) / Γ(ν) × κ^2ν × (κ² + ω²)^−(ν + d/2). That is at 0, at infinity, or where the
    derivative vanishes, which is a quadratic in ω².
    """
    signs, powers = np.array([0.5, 0.5, -1.0]), smoothness + dimensions / 2
    squares = (ranges[2] / ranges) ** 2
    constant = special.gammaln(powers) - special.gammaln(smoothness) + smoothness * np.log(squares)
    slope = sum(signs[k] * powers[k] * np.poly(-np.delete(squares, k)) for k in range(3))
    candidates = np.append(np.roots(slope).real.clip(0, 1e12), [0.0, 1e12])
    logs = signs @ (constant[:, None] - powers[:, None] * np.log(squares[:, None] + candidates))
    return float(np.exp(logs.min()))


def cross_terms(
    own: list[Term], pair: tuple[int, int], correlation: float, kernel: Kernel
) -> list[Term]:
    """The cross-covariance of two of the ``own`` terms, as uv′ + vu′ = ½(u + v)² − ½(u − v)²."""
    (q, r), terms = pair, []
    for sign, label in ((1, "sum"), (-1, "difference")):
        loadings = np.zeros(len(own))
        loadings[[q, r]] = np.sqrt(own[q].sill), sign * np.sqrt(own[r].sill)
        name = f"{q},{r}:{own[q].name}{label}"
        terms.append(
            Term(kernel, sign * correlation / 2, own[q].link, name, tuple(loadings.tolist()))
        )
    return terms
