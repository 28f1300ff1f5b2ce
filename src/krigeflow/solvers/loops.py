"""The compiled linear algebra of one block after another.

S = LL′ is the covariance of a block's members, its own points last. The last rows W of L⁻¹ turn
the members' values into independent standard innovations of the own points, so the approximate
precision is the sum of W′W over the blocks. Arrays are in C order, which LAPACK reads as their
transposes: ``upper`` holds L′, and a block's ``weights`` hold W′.

Numba checks a cached function against its own file alone, so loops that call each other stay here.
"""

from typing import NamedTuple

import numpy as np

from krigeflow.arrays import Array
from krigeflow.solvers.compiled import compiled, routine
from krigeflow.solvers.ordering import Blocks
from krigeflow.solvers.tables import FIRST, LAST, SHIFT

_dpotrf = routine("lapack", "dpotrf", 5)
_dtrsm = routine("blas", "dtrsm", 11)
_dsyrk = routine("blas", "dsyrk", 10)

_LETTERS = np.frombuffer(b"LRNT", dtype=np.uint8)


class Field(NamedTuple):
    """S = variance × (ρ − VV′) + noise, from scaled points, a table of ρ, and the basis V."""

    points: Array
    table: Array
    basis: Array
    variance: float
    noise: Array


@compiled
def _gather(values: Array, rows: Array) -> Array:
    gathered = np.empty((len(rows), values.shape[1]))
    for i in range(len(rows)):
        for c in range(values.shape[1]):
            gathered[i, c] = values[rows[i], c]
    return gathered


@compiled
def _scatter(values: Array, rows: Array, addition: Array) -> None:
    for i in range(len(rows)):
        for c in range(values.shape[1]):
            values[rows[i], c] += addition[i, c]


@compiled
def _subtract(values: Array, other: Array) -> None:
    for i in range(len(values)):
        for c in range(values.shape[1]):
            values[i, c] -= other[i, c]


@compiled
def _axes(points: Array, rows: Array) -> Array:
    axes = np.empty((3, len(rows)))
    for i in range(len(rows)):
        for a in range(3):
            axes[a, i] = points[rows[i], a]
    return axes


@compiled
def _look_up(table: Array, scale: float, a: Array, b: Array, triangle: bool) -> Array:
    """``scale`` × the table between two sets of axes; with ``triangle``, from the diagonal on."""
    matrix = np.empty((a.shape[1], b.shape[1]))
    squared = np.empty(b.shape[1])
    bits, end = squared.view(np.int64), np.uint64(b.shape[1])
    for i in range(a.shape[1]):
        x, y, z, start = a[0, i], a[1, i], a[2, i], np.uint64(i if triangle else 0)
        for j in range(start, end):
            squared[j] = (b[0, j] - x) ** 2 + (b[1, j] - y) ** 2 + (b[2, j] - z) ** 2
        for j in range(start, end):
            k = np.uint64(min(max(bits[j] >> SHIFT, FIRST), LAST) - FIRST)
            t = (bits[j] & ((1 << SHIFT) - 1)) * 2.0**-SHIFT
            value = table[k, 0] + t * (table[k, 1] + t * (table[k, 2] + t * table[k, 3]))
            matrix[i, j] = scale * value
    return matrix


@compiled
def _cholesky(field: Field, members: Array) -> tuple[Array, bool]:
    """L′ in the upper triangle, and whether every pivot stands clear of the table's error."""
    axes = _axes(field.points, members)
    upper = _look_up(field.table, field.variance, axes, axes, np.bool_(True))
    for i in range(len(members)):
        upper[i, i] += field.noise[members[i]]
    size, failed = np.full(1, len(members), np.int32), np.zeros(1, np.int32)
    if field.basis.size:
        basis, rank = _gather(field.basis, members), np.full(1, field.basis.shape[1], np.int32)
        alpha, beta = np.full(1, -field.variance), np.ones(1)
        _dsyrk(
            _LETTERS.ctypes, _LETTERS[3:].ctypes, size.ctypes, rank.ctypes, alpha.ctypes,
            basis.ctypes, rank.ctypes, beta.ctypes, upper.ctypes, size.ctypes,
        )  # fmt: skip
    _dpotrf(_LETTERS.ctypes, size.ctypes, upper.ctypes, size.ctypes, failed.ctypes)
    sound = failed[0] == 0
    for i in range(len(members)):
        sound &= upper[i, i] ** 2 > 1e-11 * field.variance
    return upper, sound


@compiled
def _substitute(upper: Array, values: Array, backward: int) -> None:
    """Overwrite the values with L⁻¹ values, or L′⁻¹ values; L is cut to their number of rows."""
    sizes, one = np.empty(3, np.int32), np.ones(1)
    sizes[0], sizes[1], sizes[2] = values.shape[1], len(values), upper.shape[1]
    lower, right, plain = _LETTERS.ctypes, _LETTERS[1:].ctypes, _LETTERS[2:].ctypes
    _dtrsm(
        right, lower, _LETTERS[3 - backward :].ctypes, plain, sizes.ctypes, sizes[1:].ctypes,
        one.ctypes, upper.ctypes, sizes[2:].ctypes, values.ctypes, sizes.ctypes,
    )  # fmt: skip


@compiled
def _block(blocks: Blocks, k: int, offsets: Array, weights: Array) -> tuple[Array, Array, int]:
    """The members of block k, its W′, and the number of earlier points among the members."""
    members = blocks.members[blocks.starts[k] : blocks.starts[k + 1]]
    own = blocks.own[k + 1] - blocks.own[k]
    w = weights[offsets[k] : offsets[k + 1]].reshape(len(members), own)
    return members, w, len(members) - own


@compiled
def factorise(
    field: Field, blocks: Blocks, offsets: Array, weights: Array, first: int, last: int
) -> float:
    """Fill in the weights of some blocks. Returns their part of log|Σ|, or NaN if singular."""
    log_determinant = 0.0
    for k in range(first, last):
        members, w, earlier = _block(blocks, k, offsets, weights)
        upper, sound = _cholesky(field, members)
        if not sound:
            return np.nan
        w[:] = 0.0
        for i in range(earlier, len(members)):
            w[i, i - earlier] = 1.0
            log_determinant += 2 * np.log(upper[i, i])
        _substitute(upper, w, np.int64(1))
    return log_determinant


@compiled
def whiten(
    blocks: Blocks, offsets: Array, weights: Array, values: Array, out: Array, first: int, last: int
) -> None:
    """Write the blocks' innovations, W values, to their rows of ``out``."""
    for k in range(first, last):
        members, w, _ = _block(blocks, k, offsets, weights)
        np.dot(w.T, _gather(values, members), out[blocks.own[k] : blocks.own[k + 1]])


@compiled
def whiten_transposed(blocks: Blocks, offsets: Array, weights: Array, innovations: Array) -> Array:
    """Σ W′ innovations."""
    total = np.zeros(innovations.shape)
    for k in range(len(blocks.own) - 1):
        members, w, _ = _block(blocks, k, offsets, weights)
        _scatter(total, members, w @ innovations[blocks.own[k] : blocks.own[k + 1]])
    return total


@compiled
def diagonal(blocks: Blocks, offsets: Array, weights: Array) -> Array:
    """The diagonal of Σ W′W."""
    total = np.zeros(blocks.own[-1])
    for k in range(len(blocks.own) - 1):
        members, w, _ = _block(blocks, k, offsets, weights)
        for i in range(len(members)):
            squares = 0.0
            for j in range(w.shape[1]):
                squares += w[i, j] ** 2
            total[members[i]] += squares
    return total


@compiled
def colour(
    blocks: Blocks, offsets: Array, weights: Array, values: Array, first: int, last: int
) -> None:
    """Overwrite the blocks' innovations with the field that has them, given the earlier values."""
    for k in range(first, last):
        members, w, earlier = _block(blocks, k, offsets, weights)
        own = values[blocks.own[k] : blocks.own[k + 1]]
        known = w[:earlier].T @ _gather(values, members[:earlier])
        for i in range(len(own)):
            for j in range(i):
                for c in range(own.shape[1]):
                    known[i, c] += w[earlier + j, i] * own[j, c]
            for c in range(own.shape[1]):
                own[i, c] = (own[i, c] - known[i, c]) / w[earlier + i, i]


@compiled
def colour_transposed(
    blocks: Blocks, offsets: Array, weights: Array, values: Array, first: int, last: int
) -> None:
    """Overwrite weights on the blocks' field with the weights on their innovations."""
    for k in range(last - 1, first - 1, -1):
        members, w, earlier = _block(blocks, k, offsets, weights)
        own = values[blocks.own[k] : blocks.own[k + 1]]
        _substitute(w[earlier:], own, np.int64(1))
        _scatter(values, members[:earlier], -(w[:earlier] @ own))


@compiled
def _change(table: Array, terms: Array, axes: Array, other: Array, symmetric: bool) -> Array:
    """A derivative of the covariance, as :func:`tables.change_tables` describes it."""
    turns = terms[1] != 0 or terms[2] != 0
    change = _look_up(table, 1.0 if turns else terms[0], axes, other, symmetric)
    for i in range(len(change)):
        if turns:
            for j in range(i if symmetric else 0, change.shape[1]):
                p, q = axes[0, i] - other[0, j], axes[1, i] - other[1, j]
                u = p * p + q * q + (axes[2, i] - other[2, j]) ** 2
                change[i, j] *= (terms[1] * q + terms[2] * p) * q / u if u else 0.0
        if symmetric:
            for j in range(i):
                change[i, j] = change[j, i]
    return change


@compiled
def between(table: Array, terms: Array, a: Array, b: Array) -> Array:
    """A table with its terms, between two sets of scaled points."""
    ends = _axes(a, np.arange(len(a))), _axes(b, np.arange(len(b)))
    return _change(table, terms, ends[0], ends[1], np.bool_(False))


@compiled
def differentiate(
    field: Field, blocks: Blocks, offsets: Array, weights: Array, tables: Array, terms: Array,
    shifts: Array, slopes: Array, first: int, last: int,
) -> tuple[Array, Array]:  # fmt: skip
    """Fill in ``slopes``, the derivatives of the weights, where ∂(variance × VV′) = ZV′ + VZ′.

    ``shifts`` holds each Z. With G = L⁻¹ ∂S W′, cut to its upper triangle with half its diagonal,
    ∂W′ = −L′⁻¹G. Returns the blocks' parts of ∂log|Σ| and of the expected information.
    """
    count = len(terms)
    traces, information = np.zeros(count), np.zeros((count, count))
    for k in range(first, last):
        members, w, earlier = _block(blocks, k, offsets, weights)
        upper, _ = _cholesky(field, members)
        axes, basis = _axes(field.points, members), _gather(field.basis, members)
        projected, whitened = basis.T @ w, np.empty((count, w.size))
        for p in range(count):
            if terms[p, 3]:
                g = w.copy()
            else:
                shift = _gather(shifts[p], members)
                g = _change(tables[p], terms[p], axes, axes, np.bool_(True)) @ w
                _subtract(g, shift @ projected)
                _subtract(g, basis @ (shift.T @ w))
            _substitute(upper, g, np.int64(0))
            for j in range(w.shape[1]):
                traces[p] += g[earlier + j, j]
                g[earlier + j, :j] = 0.0
                g[earlier + j, j] *= np.sqrt(0.5)
            flat, slope = g.ravel(), slopes[p, offsets[k] : offsets[k + 1]]
            for i in range(w.size):
                whitened[p, i], slope[i] = flat[i], -flat[i]
            g = slope.reshape(w.shape)
            for j in range(w.shape[1]):
                g[earlier + j, j] *= np.sqrt(0.5)
            _substitute(upper, g, np.int64(1))
        information += whitened @ whitened.T
    return traces, information


@compiled
def kriging_weights(field: Field, members: Array, cross: Array) -> Array:
    """S⁻¹ ``cross`` over the members, or NaN if S is singular."""
    upper, sound = _cholesky(field, members)
    weights = cross.copy()
    _substitute(upper, weights, np.int64(0))
    _substitute(upper, weights, np.int64(1))
    if not sound:
        weights[:] = np.nan
    return weights
