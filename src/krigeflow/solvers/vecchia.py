"""An approximation of Σ whose time and memory grow in step with the number of sites.

Σ = variance × VV′ + R. The low-rank part V carries the long range, which near neighbours miss
when the nugget is large. The remainder R has a short range, and gets Vecchia's approximation
R⁻¹ ≈ U′U. With A = UV and M = I + variance × A′A, Woodbury's identity gives

    Σ⁻¹ = U′ (I − variance × A M⁻¹ A′) U,        log|Σ| = log|R| + log|M|.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csc_array, sparray

from krigeflow import limits
from krigeflow.arrays import Array, blocks
from krigeflow.solvers import loops, sums, tables
from krigeflow.solvers.base import (
    Conditional,
    Covariance,
    Derivatives,
    Factor,
    Sampler,
    SingularCovarianceError,
    Solver,
)
from krigeflow.solvers.basis import Basis, inverse_root
from krigeflow.solvers.compiled import in_threads, serial_blas
from krigeflow.solvers.layout import Layout
from krigeflow.solvers.sequential import SequentialSampler

NEIGHBOURS = 30


@dataclass(frozen=True)
class _Changes:
    """For each of ``names``: ∂U, the shift Z of the basis, and ∂log|Σ|; and R's information."""

    names: tuple[str, ...]
    slopes: Array
    shifts: Array
    traces: Array
    information: Array


@dataclass(frozen=True)
class _Local:
    """Kriging of the remainder at the targets ``rows``, and the basis that it leaves over."""

    rows: Array
    members: Array
    weights: Array
    variance: Array
    leftover: Array


class VecchiaFactor(Factor):
    """Σ by U and M. Inside, the sites stand in the layout's order."""

    def __init__(self, layout: Layout, basis: Basis, covariance: Covariance, noise: Array) -> None:
        self.covariance, self.noise = covariance, noise
        self._layout, self._basis, self._variance = layout, basis, float(covariance.variance)
        self._field = loops.Field(
            basis.sites, basis.table, basis.at_sites, self._variance, noise[layout.order]
        )
        self._shape, self._count = (layout.blocks, layout.offsets), len(layout.offsets) - 1
        self._u, self._a = np.empty(layout.offsets[-1]), np.empty_like(basis.at_sites)
        self._last: _Changes | None = None

        def factorise(first: int, last: int) -> tuple[float, Array]:
            part = loops.factorise(self._field, *self._shape, self._u, first, last)
            if np.isnan(part):
                raise SingularCovarianceError
            loops.whiten(*self._shape, self._u, basis.at_sites, self._a, first, last)
            a = self._a[layout.blocks.own[first] : layout.blocks.own[last]]
            return part, a.T @ a

        parts, grams = zip(*in_threads(factorise, 0, self._count), strict=True)
        self._root = inverse_root(np.eye(len(layout.knots)) + self._variance * sum(grams))
        self._log_determinant = float(sum(parts) - 2 * np.log(np.diag(self._root)).sum())

    @property
    def log_determinant(self) -> float:
        return self._log_determinant

    def _ordered(self, values: Array) -> Array:
        return np.ascontiguousarray(values.reshape(len(values), -1)[self._layout.order], float)

    def _times(self, weights: Array, values: Array) -> Array:
        """U values, or ∂U values."""
        product = np.empty_like(values)
        work = partial(loops.whiten, *self._shape, weights, values, product)
        in_threads(work, 0, self._count, smallest=max(16, 1000 // max(values.shape[1], 1)))
        return product

    def _coefficients(self, whitened: Array) -> Array:
        """The conditional mean of the basis functions' coefficients."""
        return self._variance * self._root @ (self._root.T @ (self._a.T @ whitened))

    def _deflate(self, whitened: Array) -> Array:
        return whitened - self._a @ self._coefficients(whitened)

    @serial_blas()
    def solve(self, values: Array) -> Array:
        whitened = self._deflate(self._times(self._u, self._ordered(values)))
        solved = loops.whiten_transposed(*self._shape, self._u, whitened)
        return solved[self._layout.position].reshape(values.shape)

    @cached_property
    def _diagonal(self) -> Array:
        def squares(first: int, last: int) -> Array:
            # The root is an upper triangle.
            part = self._a[:, :last] @ self._root[:last, first:last]
            part = loops.whiten_transposed(*self._shape, self._u, part)
            return np.einsum("ij,ij->i", part, part)

        low_rank = sum(in_threads(squares, 0, len(self._root), smallest=32))
        return loops.diagonal(*self._shape, self._u) - self._variance * low_rank

    def precision_diagonal(self) -> Array:
        return self._diagonal[self._layout.position]

    def _changes(self, names: Sequence[str]) -> _Changes:
        if self._last is None or self._last.names != tuple(names):
            changes = tables.change_tables(self.covariance, names)
            slopes = np.empty((len(names), len(self._u)))
            shifts = np.empty((len(names), *self._a.shape))
            for name, table, terms, shift in zip(names, *changes, shifts, strict=True):
                if name == "variance":
                    np.divide(self._basis.at_sites, 2, out=shift)
                elif name == "nugget":
                    shift[:] = 0.0
                else:
                    self._basis.fill_shift(table, terms, shift)
            solved, inverse = np.empty_like(self._a), self._root @ self._root.T
            loop = partial(loops.differentiate, self._field, *self._shape, self._u)

            def work(first: int, last: int) -> tuple[Array, Array]:
                own = slice(*self._layout.blocks.own[[first, last]])
                np.matmul(self._a[own], inverse, out=solved[own])
                return loop(*changes, shifts, solved, slopes, first, last)

            parts = zip(*in_threads(work, 0, self._count), strict=True)
            traces, information = (np.sum(part, axis=0) for part in parts)
            self._last = _Changes(tuple(names), slopes, shifts, traces, information)
        return self._last

    @serial_blas()
    def derivatives(self, values: Array, names: Sequence[str]) -> Derivatives:
        changes, v, values = self._changes(names), self._basis.at_sites, self._ordered(values)
        whitened = self._times(self._u, values)
        residuals, whitened = values - v @ self._coefficients(whitened), self._deflate(whitened)
        solved = loops.whiten_transposed(*self._shape, self._u, whitened)
        projected, quadratic = v.T @ solved, np.empty((len(names), values.shape[1]))
        for k, (slope, shift) in enumerate(zip(changes.slopes, changes.shifts, strict=True)):
            quadratic[k] = 2 * (whitened * self._times(slope, residuals)).sum(axis=0)
            quadratic[k] -= 2 * (shift.T @ solved * projected).sum(axis=0)
        return Derivatives(changes.traces.copy(), quadratic)

    @serial_blas()
    def information(self, names: Sequence[str]) -> Array:
        # Whitened by U, a derivative of Σ is S + ZA′ + AZ′, where S = −∂U U⁻¹ − (∂U U⁻¹)′, and
        # Σ⁻¹ is Q = I − variance × BB′. The trace is expanded so that no large terms cancel.
        changes, variance = self._changes(names), self._variance
        b, scaled = self._a @ self._root, self._basis.at_sites @ self._root
        gram = b.T @ b
        sb, z = [], [self._times(self._u, shift) @ self._root for shift in changes.shifts]
        for slope in changes.slopes:
            back = loops.whiten_transposed(*self._shape, slope, b)
            loops.colour_transposed(*self._shape, self._u, back, 0, self._count)
            sb.append(-back - self._times(slope, scaled))
        bsb, bz = [b.T @ each for each in sb], [b.T @ each for each in z]
        m = np.linalg.inv(self._root.T @ self._root)
        information = changes.information.copy()
        for i, j in np.ndindex(information.shape):
            information[i, j] += (
                variance**2 * np.vdot(bsb[i], bsb[j]) / 2
                - variance * np.vdot(sb[i], sb[j])
                + 2 * (np.vdot(z[i], sb[j]) - variance * np.vdot(bz[i], bsb[j]))
                + np.vdot(bz[i], bz[j].T)
                + np.vdot(z[i].T @ z[j] - variance * bz[i].T @ bz[j], m @ gram)
            )
        return (information + information.T) / 2

    def _local(self, targets: Array, groups: list[tuple[Array, Array]]) -> Iterator[_Local]:
        basis, variance = self._basis, self._variance
        for group, members in groups:
            sites, v = basis.sites[members], basis.at_sites[members]
            for piece in blocks(len(group), len(members)):
                rows = group[piece]
                points = tables.scaled_points(basis.kernel, targets[rows] - self._layout.origin)
                there = basis.at(points)
                cross = loops.between(basis.table, tables.PLAIN, sites, points) - v @ there.T
                weights = variance * loops.kriging_weights(self._field, members, cross)
                if np.isnan(weights).any():
                    raise SingularCovarianceError
                left = 1 - np.einsum("ij,ij->i", there, there)
                left -= np.einsum("ij,ij->j", cross, weights)
                yield _Local(rows, members, weights, variance * left, there - weights.T @ v)

    @serial_blas()
    def predict(self, values: Array, targets: Array) -> Conditional:
        values, groups = self._ordered(values), self._layout.surroundings(targets)
        coefficients = self._coefficients(self._times(self._u, values))
        mean, variance = np.empty((len(targets), values.shape[1])), np.empty(len(targets))

        def fill(first: int, last: int) -> None:
            for at in self._local(targets, groups[first:last]):
                mean[at.rows] = at.weights.T @ values[at.members] + at.leftover @ coefficients
                of_basis = ((at.leftover @ self._root) ** 2).sum(axis=1)
                variance[at.rows] = at.variance + self._variance * of_basis

        in_threads(fill, 0, len(groups))
        return Conditional(mean, np.maximum(variance, 0.0))

    def _site_weights(self, targets: Array, weights: sparray) -> Array:
        weights = csc_array(weights)
        used = np.flatnonzero(np.diff(weights.indptr))
        targets, weights = targets[used], weights[:, used]
        local = np.zeros((len(self._a), weights.shape[0]))
        leftover = np.zeros((weights.shape[0], len(self._root)))
        for at in self._local(targets, self._layout.surroundings(targets)):
            part = weights[:, at.rows]
            local[at.members] += (part @ at.weights.T).T
            leftover += part @ at.leftover
        whitened = self._a @ (self._variance * self._root @ (self._root.T @ leftover.T))
        local += loops.whiten_transposed(*self._shape, self._u, whitened)
        return local[self._layout.position]

    @serial_blas()
    def predict_sums(self, values: Array, targets: Array, weights: sparray) -> Conditional:
        site_weights = partial(self._site_weights, targets)
        return sums.krige_sums(self, self._layout.sites, values, targets, weights, site_weights)

    def simulate_sites(self, values: Array, rng: np.random.Generator) -> Array:
        # Matheron's rule, where the kriged field at the sites is r − noise × Σ⁻¹r.
        kernel, noise = self.covariance.kernel, self.noise[:, None]
        field = self._layout.sequence.draw(kernel, self._variance, values[:0], rng)
        residual = values - field - np.sqrt(noise) * rng.standard_normal(values.shape)
        return field + residual - noise * self.solve(residual)


class VecchiaSolver(Solver):
    """Conditions each site on at least its ``neighbours`` nearest earlier sites, and on knots."""

    name = "vecchia"

    def __init__(self, points: Array, *, neighbours: int = NEIGHBOURS) -> None:
        size, neighbours = len(points), min(neighbours, len(points))
        limits.require_memory(
            size * (6000.0 + 200 * neighbours),
            f"The Vecchia solver on {size:,} sites with {neighbours:,} neighbours",
            "Use fewer neighbours, or split the region.",
        )
        self.points, self._layout = points, Layout(points, neighbours)
        self._basis: Basis | None = None
        self._last: VecchiaFactor | None = None

    @serial_blas()
    def factor(self, covariance: Covariance, extra_noise: Array | None = None) -> Factor:
        noise = np.full(len(self.points), float(covariance.nugget))
        if extra_noise is not None:
            noise += extra_noise
        last, layout = self._last, self._layout
        if last and last.covariance == covariance and np.array_equal(last.noise, noise):
            return last
        last = self._last = None
        if self._basis is None or self._basis.kernel != covariance.kernel:
            self._basis = Basis(covariance.kernel, layout.knots, layout.points)
        self._last = VecchiaFactor(layout, self._basis, covariance, noise)
        return self._last

    def sampler(self, targets: Array) -> Sampler:
        return SequentialSampler(self.points, targets)
