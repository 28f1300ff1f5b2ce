"""The likelihood of the measurements, with the fields integrated out."""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg

from krigeflow import geometry
from krigeflow.causal.covariance import Network
from krigeflow.causal.mesh import Region
from krigeflow.causal.parameters import ParameterSpace
from krigeflow.causal.settings import Settings
from krigeflow.field.locations import Locations
from krigeflow.field.regression import LeastSquares
from krigeflow.field.search import GOLDEN, PILOT_THINNING, THOROUGH_SITES
from krigeflow.field.solvers import Factor, Solver, choose_solver
from krigeflow.field.terms import Covariance
from krigeflow.field.times import Times
from krigeflow.field.trend import Trend
from krigeflow.problems import InputError
from krigeflow.support import columns, limits
from krigeflow.support.arrays import Array

_LEAST_VALUES = 5


class Conditioned(LeastSquares):
    """The measurements under one covariance, with the means' coefficients profiled out."""

    def __init__(self, likelihood: "Likelihood", factor: Factor) -> None:
        super().__init__(factor, likelihood.basis, likelihood.residuals)
        self.log_likelihood = self.log_density() + likelihood.log_jacobian
        # With the coefficients integrated out under a flat prior, up to a constant.
        self.log_marginal = self.log_density(restricted=True)


class Likelihood:
    """A model bound to a table. The measurements run through each variable's sites in turn.

    Their ``values`` are on the scale of the model. The ``residuals`` are those about the means'
    least-squares fit, and the ``basis`` spans what the means can still add.
    """

    def __init__(self, model: Settings, sites: pd.DataFrame, *, budget: int) -> None:
        self.model = model
        columns.require(sites, model.used_columns)
        limits.require_at_most(len(sites), limits.MAX_SITES, "sites", "Split the region.")
        table = np.array([columns.numbers(sites, name, gaps=True) for name in model.names])
        for name, count in zip(model.names, np.isfinite(table).sum(axis=1), strict=True):
            if count < _LEAST_VALUES:
                raise InputError(
                    f"{columns.source(sites)} has {count or 'no'} values of the variable '{name}', "
                    f"and at least {_LEAST_VALUES} are needed. Add data or leave the variable out."
                )
        used = np.isfinite(table).any(axis=0)
        self.sites, table = sites[used], table[:, used]
        self.measured, self.log_jacobian = np.isfinite(table), 0.0
        for name, values, has, transform in zip(
            model.names, table, self.measured, model.transforms, strict=True
        ):
            if transform:
                transformed = transform.forward(self.sites[has], name)
                self.log_jacobian += transform.log_jacobian(values[has])
                values[has] = transformed
        self.variable, self.row = np.nonzero(self.measured)
        self.values = table[self.measured]
        self.region, self.times = Region(model.coordinates, self.sites), self._times()
        geometry.spacing(self.region.sites.points)
        self.network = model.network(self.region, budget=budget)
        self.where = self.locate(self.sites)
        self.solver = self._solver(self.where.stacked(self.measured))
        self.trends = [self._trend(q) for q in range(len(table))]
        self.basis = linalg.block_diag(*(trend.basis for trend in self.trends))
        self.residuals = np.concatenate([trend.residuals for trend in self.trends])
        variances = np.array([np.mean(trend.residuals**2) for trend in self.trends])
        self.space = ParameterSpace(model, self.region, self.where, self.network, variances)

    def _times(self) -> Times | None:
        times = None if self.model.time is None else Times(self.sites, self.model.time)
        if times and len(times.numbers) == 1:
            raise InputError(
                f"{columns.source(self.sites)} has only one '{times.column}', {times.labels[0]}, "
                "so nothing can be learnt about time. Leave 'time' out."
            )
        return times

    def locate(self, table: pd.DataFrame) -> Locations:
        """The places and the times of a table's rows."""
        return self.region.locate(table).at(self.times.of(table) if self.times else None)

    def _solver(self, rows: Locations) -> Solver:
        model, size = self.model, len(rows)
        name = "dense" if self.network.nodes else model.solver
        dense = limits.is_dense(name, size)
        remedy = (
            "Set 'solver' to 'auto'." if dense else "Use fewer neighbours, or split the region."
        )
        if self.network.nodes:
            remedy = (
                "An edge over a mesh needs the dense solver. Use pointwise edges, which run at "
                "any size, or fewer sites ('sample' or 'select')."
            )
        needed = limits.causal_bytes(
            size,
            fields=sum(len(own.terms) for own in model.innovations),
            edges=len(model.edges),
            neighbours=None if dense else model.neighbours or limits.NEIGHBOURS,
        )
        limits.require_memory(needed, f"A causal model of {size:,} measurements", remedy)
        return choose_solver(rows, name, neighbours=model.neighbours)

    def _trend(self, q: int) -> Trend:
        """A variable's mean, which has a level for each of its own times."""
        variable, values = self.model.fields[q], self.values[self.variable == q]
        sites = self.sites[self.measured[q]]
        times = Times(sites, self.times.column) if self.times else None
        times = times if times and len(times.numbers) > 1 else None
        rows = f"sites with a value of '{variable.name}'"
        trend = Trend(variable.mean, sites, values, {}, times, rows=rows)
        if np.ptp(values) == 0 or np.mean(trend.residuals**2) <= 1e-24 * np.mean(values**2):
            raise InputError(
                f"In {columns.source(self.sites)}, the variable '{variable.name}' is constant, or "
                "its mean explains it exactly, so it has no spatial variation to model. "
                "Leave it out."
            )
        return trend

    @property
    def large(self) -> bool:
        """Whether the measurements are too many for a thorough search, and need none."""
        return len(self.residuals) > THOROUGH_SITES and self.network.nodes is None

    def refined(self) -> Self:
        """The same likelihood, with the same working scale, on a mesh of half the spacing."""
        finer, coarse = copy(self), self.network
        assert coarse.nodes is not None
        finer.network = Network(coarse.order, coarse.edges, coarse.nodes.refined(), coarse.marginal)
        return finer

    def thinned(self) -> Self:
        """The likelihood of the residuals at a fraction of the sites, for a rough first search.

        A variable with few measurements keeps more of them.
        """
        pilot, rows = copy(self), self.solver.sites
        counts = np.bincount(rows.responses)
        shares = np.maximum(THOROUGH_SITES / len(counts) / counts, 1.0) / PILOT_THINNING
        rank = np.unique(rows.plot_keys, return_inverse=True)[1]
        kept = (rank * GOLDEN + 0.5) % 1 < shares[rows.responses]
        pilot.solver = choose_solver(rows[kept], "vecchia")
        pilot.residuals, pilot.basis = self.residuals[kept], np.empty((kept.sum(), 0))
        return pilot

    def covariance(self, working: Array) -> Covariance:
        """The terms of the fields and of the errors."""
        return self.network.covariance(self.space.state(working))

    def at(self, working: Array) -> Conditioned:
        """The measurements under the parameters ``working``."""
        return Conditioned(self, self.solver.factor(self.covariance(working)))

    def split(self, coefficients: Array) -> list[Array]:
        """Each variable's own rows, out of those for all the columns of the ``basis``."""
        return np.split(coefficients, np.cumsum([t.basis.shape[1] for t in self.trends])[:-1])

    def coefficients(self, shift: Array, root: Array) -> tuple[Array, Array]:
        """The terms' coefficients and standard errors, from those of the ``basis``."""
        parts = zip(self.trends, self.split(shift), self.split(root), strict=True)
        estimates, errors = zip(*(t.coefficients(own, r) for t, own, r in parts), strict=True)
        return np.concatenate(estimates), np.concatenate(errors)

    @cached_property
    def patterns(self) -> list[tuple[Array, Array]]:
        """Each set of variables that share a row, and the measurements of the rows that have it."""
        slot = np.cumsum(self.measured).reshape(self.measured.shape) - 1
        sets, which = np.unique(self.measured, axis=1, return_inverse=True)
        return [
            (np.flatnonzero(has), slot[has][:, which.ravel() == k]) for k, has in enumerate(sets.T)
        ]
