"""The twin of ``tile.py`` in plain loops, for a Numba that cannot compile that one."""

from functools import partial
from typing import Any

from numba import types
from numba.extending import intrinsic

from krigeflow.support.compiled import compiled

ROWS = 4


def _pointer(context: Any, address: Any) -> Any:
    """The numbers that start at an address."""
    pointer = types.CPointer(types.float64)

    def generate(context: Any, builder: Any, signature: Any, arguments: list[Any]) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return pointer(types.int64), generate


_at: Any = intrinsic(_pointer)


@partial(compiled, signature=types.void(*[types.int64] * 10, types.float64, types.float64))
def tiles(
    c: int, c_row: int, a: int, a_row: int, a_step: int, b: int, b_row: int,
    rows: int, columns: int, depth: int, keep: float, scale: float,
) -> None:  # fmt: skip
    """C = keep × C + scale × AB. Taking 2 rows × 4 steps at once spares loads and stores."""
    left, down, on = _at(a), a_row // 8, a_step // 8
    for i in range(rows if keep != 1 else 0):
        out = _at(c + i * c_row)
        for j in range(columns):
            out[j] = keep * out[j] if keep else 0.0
    for i in range(0, rows, 2):
        one, two = _at(c + i * c_row), _at(c + (i + 1) * c_row)
        for k in range(0, depth - 3, 4):
            p, q = _at(b + k * b_row), _at(b + (k + 1) * b_row)
            r, s = _at(b + (k + 2) * b_row), _at(b + (k + 3) * b_row)
            n = i * down + k * on
            x0, x1 = scale * left[n], scale * left[n + on]
            x2, x3 = scale * left[n + 2 * on], scale * left[n + 3 * on]
            if i + 1 == rows:
                for j in range(columns):
                    one[j] = one[j] + x0 * p[j] + x1 * q[j] + x2 * r[j] + x3 * s[j]
                continue
            n += down
            y0, y1 = scale * left[n], scale * left[n + on]
            y2, y3 = scale * left[n + 2 * on], scale * left[n + 3 * on]
            for j in range(columns):
                b0, b1, b2, b3 = p[j], q[j], r[j], s[j]
                one[j] = one[j] + x0 * b0 + x1 * b1 + x2 * b2 + x3 * b3
                two[j] = two[j] + y0 * b0 + y1 * b1 + y2 * b2 + y3 * b3
        for row in range(i, min(i + 2, rows)):
            out = _at(c + row * c_row)
            for k in range(depth - depth % 4, depth):
                x, p = scale * left[row * down + k * on], _at(b + k * b_row)
                for j in range(columns):
                    out[j] += x * p[j]
