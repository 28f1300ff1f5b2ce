"""The likelihood of the measurements, with the fields integrated out."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.linalg import lapack

from krigeflow import geometry
from krigeflow.causal.covariance import Network, SiteCovariance, State
from krigeflow.causal.mesh import Region
from krigeflow.causal.parameters import ParameterSpace
from krigeflow.causal.settings import Settings
from krigeflow.field.solvers.base import SingularCovarianceError
from krigeflow.field.solvers.dense import cholesky
from krigeflow.formulas import Design, require_full_rank
from krigeflow.problems import InputError
from krigeflow.support import columns, limits
from krigeflow.support.arrays import Array

_STEP = 1e-6
_LEAST_VALUES = 5


class Conditioned:
    """The measurements z under one covariance Σ, with the means' coefficients β by GLS."""

    def __init__(self, covariance: Array, design: Array, values: Array) -> None:
        self.covariance, self.lower = covariance, cholesky(covariance)
        whitened = self.whiten(np.column_stack([design, values]))
        self.basis, self.triangle = np.linalg.qr(whitened[:, :-1])
        self._projection = self.basis.T @ whitened[:, -1]
        self.residual = whitened[:, -1] - self.basis @ self._projection
        self.log_likelihood = float(
            -0.5 * (len(values) * np.log(2 * np.pi) + self.residual @ self.residual)
            - np.log(self.lower.diagonal()).sum()
        )
        # With β integrated out under a flat prior, up to a constant.
        self.log_marginal = self.log_likelihood - np.log(np.abs(self.triangle.diagonal())).sum()

    def whiten(self, values: Array, *, back: bool = False) -> Array:
        """L⁻¹ ``values``, or with ``back`` L′⁻¹ ``values``, where LL′ = Σ."""
        if values.size == 0:
            return values
        return lapack.dtrtrs(self.lower, values, lower=True, trans=int(back))[0]

    @cached_property
    def coefficient_root(self) -> Array:
        """R with RR′ = cov(β)."""
        return np.linalg.inv(self.triangle)

    @property
    def coefficients(self) -> Array:
        """β."""
        return self.coefficient_root @ self._projection

    @cached_property
    def weights(self) -> Array:
        """Σ⁻¹(z − Xβ)."""
        return self.whiten(self.residual, back=True)

    @cached_property
    def precision(self) -> Array:
        """Σ⁻¹."""
        triangle = lapack.dpotri(self.lower, lower=True)[0]
        return triangle + np.tril(triangle, -1).T

    @cached_property
    def projected(self) -> Array:
        """Σ⁻¹ − Σ⁻¹X cov(β) X′Σ⁻¹: the precision once β is integrated out."""
        lost = self.whiten(self.basis, back=True)
        return self.precision - lost @ lost.T


class Likelihood:
    """A model bound to a table. The measurements run through each variable's sites in turn."""

    def __init__(self, model: Settings, sites: pd.DataFrame, *, budget: int) -> None:
        self.model = model
        columns.require(sites, model.names)
        table = np.array([columns.numbers(sites, name, gaps=True) for name in model.names])
        for name, count in zip(model.names, np.isfinite(table).sum(axis=1), strict=True):
            if count < _LEAST_VALUES:
                raise InputError(
                    f"{columns.source(sites)} has {count or 'no'} values of the variable '{name}', "
                    f"and at least {_LEAST_VALUES} are needed. Add data or leave the variable out."
                )
        used = np.isfinite(table).any(axis=0)
        self.sites, table = sites[used], table[:, used]
        self._require_memory()
        self.variable, self.row = np.nonzero(np.isfinite(table))
        self.values = table[self.variable, self.row]
        self.measured = np.flatnonzero(np.isfinite(table))
        self.region = Region(model.coordinates, self.sites)
        geometry.spacing(self.region.sites.points)
        self.network = model.network(self.region, budget=budget)
        self.designs = [
            Design(variable.mean, self.sites[np.isfinite(values)])
            for variable, values in zip(model.fields, table, strict=True)
        ]
        self.design = linalg.block_diag(*(design.matrix for design in self.designs))
        variances = np.array([self._variance(q) for q in range(len(table))])
        self.space = ParameterSpace(model, self.region, self.network, variances)
        self._fields = SiteCovariance(self.network, self.region.sites)
        slot = np.full(table.shape, -1)
        slot[self.variable, self.row] = np.arange(len(self.values))
        q, r, row = np.nonzero((slot[:, None] >= 0) & (slot[None] >= 0))
        self.same_site = slot[q, row], slot[r, row]
        # Each set of variables that share a row, and the measurements of the rows that have it.
        sets, which = np.unique(slot >= 0, axis=1, return_inverse=True)
        self.patterns = [
            (np.flatnonzero(has), slot[has][:, which.ravel() == k]) for k, has in enumerate(sets.T)
        ]

    def _variance(self, q: int) -> float:
        """The variance about a least-squares fit of the mean, which sets the variable's scale."""
        design, name, values = self.designs[q], self.model.names[q], self.values[self.variable == q]
        rows = f"sites with a value of '{name}'"
        require_full_rank(design.matrix, design.names, formula=design.formula, rows=rows)
        basis = np.linalg.qr(design.matrix)[0]
        variance = float(np.mean((values - basis @ (basis.T @ values)) ** 2))
        if np.ptp(values) == 0 or variance <= 1e-24 * np.mean(values**2):
            raise InputError(
                f"In {columns.source(self.sites)}, the variable '{name}' is constant, or its mean "
                "explains it exactly, so it has no spatial variation to model. Leave it out."
            )
        return variance

    def _require_memory(self) -> None:
        count = len(self.model.names)
        limits.require_memory(
            limits.causal_bytes(len(self.sites), variables=count, edges=len(self.model.edges)),
            f"A causal model of {count} variables at {len(self.sites):,} sites",
            "Its covariance is dense. Use fewer sites ('sample' or 'select'), or krige each "
            "variable alone in a 'kriging' study, which has a solver for large data.",
        )

    def refined(self) -> Self:
        """The same likelihood, with the same working scale, on a mesh of half the spacing."""
        finer, coarse = copy(self), self.network
        assert coarse.nodes is not None
        finer.network = Network(coarse.order, coarse.edges, coarse.nodes.refined(), coarse.marginal)
        finer._fields = SiteCovariance(finer.network, self.region.sites)
        return finer

    def noise(self, state: State) -> Array:
        """The covariance of the errors at each pair of ``same_site``."""
        i, j = self.same_site
        return state.noise[self.variable[i], self.variable[j]]

    def covariance(self, working: Array) -> Array:
        """The covariance of the measurements."""
        state = self.space.state(working)
        matrix = self._fields(state)
        if len(self.measured) < len(matrix):
            matrix = matrix[self.measured][:, self.measured]
        matrix[self.same_site] += self.noise(state)
        return matrix

    def at(self, working: Array) -> Conditioned:
        """The measurements under the parameters ``working``."""
        return Conditioned(self.covariance(working), self.design, self.values)

    def attempt(self, working: Array) -> Conditioned | None:
        """As :meth:`at`, or ``None`` where a search has strayed to a singular covariance."""
        try:
            return self.at(working)
        except SingularCovarianceError:
            return None

    def changes(self, working: Array, covariance: Array, indices: Array) -> Iterator[Array]:
        """∂Σ in each of the parameters ``indices``, where Σ is ``covariance``.

        Differencing Σ, and not the likelihood, loses few digits, recomputes only the blocks that
        the parameter touches, and serves any graph and any interaction function.
        """
        for k in indices:
            moved = working.copy()
            # A small variance needs a longer step to show against the rest of Σ.
            step = 1e-3 if self.space.free[k].name.endswith("variance") else _STEP
            moved[k] += step
            change = self.covariance(moved)
            change -= covariance
            change /= np.expm1(step) if self.space.free[k].link == "log" else step
            yield change
