"""The innermost step of a small matrix product, held in vector registers.

The blocks have under a hundred rows. At that size BLAS and LAPACK spend most of their time on
packing, and Numba cannot be told to keep a tile of sums in registers except through LLVM.
"""

from functools import partial
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from krigeflow.field.solvers.compiled import compiled

# A tile that spills from the vector registers runs at half the speed. Its width changes no bits.
ROWS, COLUMNS = 4, 16 if binding.get_host_cpu_features().get("avx512f") else 8
_SIGNATURE = types.void(*[types.int64] * 10, types.float64, types.float64)

_INTEGER, _VECTOR = ir.IntType(64), ir.VectorType(ir.DoubleType(), COLUMNS)


def _spread(builder: Any, value: Any) -> Any:
    """A vector with the value in every lane."""
    empty = ir.Constant(ir.VectorType(value.type, COLUMNS), None)
    first = builder.insert_element(empty, value, _INTEGER(0))
    return builder.shuffle_vector(
        first, empty, ir.Constant(ir.VectorType(ir.IntType(32), COLUMNS), None)
    )


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _emit(builder: Any, arguments: list[Any], mask: Any) -> None:
    c, c_row, a, a_row, a_step, b, b_row, rows, _, depth, keep, scale = arguments
    zero, alignment = ir.Constant(_VECTOR, None), ir.IntType(32)(8)

    def at(start: Any, count: Any, stride: Any, kind: Any = _VECTOR) -> Any:
        return builder.inttoptr(builder.add(start, builder.mul(count, stride)), kind.as_pointer())

    def load(pointer: Any) -> Any:
        name = f"llvm.masked.load.v{COLUMNS}f64.p0"
        return _call(builder, name, _VECTOR, pointer, alignment, mask, zero)

    def fused(x: Any, y: Any, z: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.v{COLUMNS}f64", _VECTOR, x, y, z)

    # A row beyond the last repeats the first, and is never stored.
    wanted = [builder.icmp_signed("<", _INTEGER(i), rows) for i in range(ROWS)]
    starts = [
        builder.select(wanted[i], builder.add(a, builder.mul(_INTEGER(i), a_row)), a)
        for i in range(ROWS)
    ]
    totals = [cgutils.alloca_once_value(builder, zero) for _ in range(ROWS)]
    with cgutils.for_range(builder, depth) as loop:
        right = load(at(b, loop.index, b_row))
        for start, total in zip(starts, totals, strict=True):
            left = builder.load(at(start, loop.index, a_step, ir.DoubleType()))
            builder.store(fused(_spread(builder, left), right, builder.load(total)), total)
    for i, total in enumerate(totals):
        with builder.if_then(wanted[i]):
            pointer = at(c, _INTEGER(i), c_row)
            old = builder.fmul(_spread(builder, keep), load(pointer))
            old = builder.select(builder.fcmp_ordered("==", keep, keep.type(0)), zero, old)
            new = fused(_spread(builder, scale), builder.load(total), old)
            name = f"llvm.masked.store.v{COLUMNS}f64.p0"
            _call(builder, name, ir.VoidType(), new, pointer, alignment, mask)


@intrinsic
def _tile(
    context: Any, c: Any, c_row: Any, a: Any, a_row: Any, a_step: Any, b: Any, b_row: Any,
    rows: Any, columns: Any, depth: Any, keep: Any, scale: Any,
) -> Any:  # fmt: skip
    """The first ROWS × COLUMNS of :func:`tiles`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: list[Any]) -> None:
        columns = arguments[8]
        lanes = ir.Constant(ir.VectorType(_INTEGER, COLUMNS), list(range(COLUMNS)))
        mask = builder.icmp_signed("<", lanes, _spread(builder, columns))
        # Some processors have no masked loads, so a whole tile gets a constant mask of its own.
        with builder.if_else(builder.icmp_signed(">=", columns, _INTEGER(COLUMNS))) as branches:
            for branch, used in zip(branches, (mask.type([1] * COLUMNS), mask), strict=True):
                with branch:
                    _emit(builder, arguments, used)

    return _SIGNATURE, generate


@partial(compiled, signature=_SIGNATURE)
def tiles(
    c: int, c_row: int, a: int, a_row: int, a_step: int, b: int, b_row: int,
    rows: int, columns: int, depth: int, keep: float, scale: float,
) -> None:  # fmt: skip
    """C = keep × C + scale × AB, from addresses and strides in bytes.

    With ``keep`` zero, C may hold anything beforehand.
    """
    for j in range(0, columns, COLUMNS):
        for i in range(0, rows, ROWS):
            _tile(  # type: ignore[call-arg]
                c + i * c_row + 8 * j, c_row, a + i * a_row, a_row, a_step, b + 8 * j, b_row,
                rows - i, columns - j, depth, keep, scale,
            )  # fmt: skip
