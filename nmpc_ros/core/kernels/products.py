"""Matrix products for large stages. A strip of the result stays in registers while it is summed."""

from __future__ import annotations

from typing import Any

from nmpc_ros.core.arrays import Indices, Matrix
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.numba_internals import simd_fma, simd_load, simd_store, simd_zeros


def _dense_strip(width: int) -> Any:
    def add_strip(target: Matrix, left: Matrix, right: Matrix, j: int, first_row: int) -> None:
        (depth, across), rows, wide = right.shape, left.shape[1], target.shape[1]
        like = simd_zeros(width)
        for i in range(first_row, rows - 3, 4):
            at = i * wide + j
            a, b = simd_load(target, at, like), simd_load(target, at + wide, like)
            c, d = simd_load(target, at + 2 * wide, like), simd_load(target, at + 3 * wide, like)
            for k in range(depth):
                strip, factors = simd_load(right, k * across + j, like), k * rows + i
                a = simd_fma(a, left.flat[factors], strip)
                b = simd_fma(b, left.flat[factors + 1], strip)
                c = simd_fma(c, left.flat[factors + 2], strip)
                d = simd_fma(d, left.flat[factors + 3], strip)
            simd_store(target, at, a)
            simd_store(target, at + wide, b)
            simd_store(target, at + 2 * wide, c)
            simd_store(target, at + 3 * wide, d)
        for i in range(max(rows - (rows - first_row) % 4, first_row), rows):
            a = simd_load(target, i * wide + j, like)
            for k in range(depth):
                a = simd_fma(a, left.flat[k * rows + i], simd_load(right, k * across + j, like))
            simd_store(target, i * wide + j, a)

    return kernel(add_strip)


def _sparse_strip(width: int) -> Any:
    def set_strip(
        target: Matrix, left: Matrix, starts: Indices, columns: Indices, right: Matrix, j: int
    ) -> None:
        inner, across = right.shape
        for i in range(left.shape[0]):
            total = simd_zeros(width)
            for entry in range(starts[i], starts[i + 1]):
                k = columns.flat[entry]
                total = simd_fma(
                    total, left.flat[i * inner + k], simd_load(right, k * across + j, total)
                )
            simd_store(target, i * across + j, total)

    return kernel(set_strip)


_dense_8, _dense_4, _dense_1 = map(_dense_strip, (8, 4, 1))
_sparse_32, _sparse_8, _sparse_4, _sparse_1 = map(_sparse_strip, (32, 8, 4, 1))


@kernel
def add_dense_product(target: Matrix, left: Matrix, right: Matrix, lower_only: bool) -> None:
    """Add leftᵀ right to the top left of `target`, perhaps not above its diagonal."""
    j, across = 0, right.shape[1]
    while j < across:
        width, first_row = 8 if j + 8 <= across else 4 if j + 4 <= across else 1, j * lower_only
        if width == 8:
            _dense_8(target, left, right, j, first_row)
        elif width == 4:
            _dense_4(target, left, right, j, first_row)
        else:
            _dense_1(target, left, right, j, first_row)
        j += width


@kernel
def set_sparse_product(
    target: Matrix, left: Matrix, starts: Indices, columns: Indices, right: Matrix
) -> None:
    """target = left right. Row i of `left` is zero outside columns[starts[i]:starts[i + 1]]."""
    j, across = 0, right.shape[1]
    while j < across:
        # The last strip moves back to fit, and so repeats a few columns.
        if across >= 32 and across - j > 16:
            _sparse_32(target, left, starts, columns, right, min(j, across - 32))
            j += 32
        elif across >= 8 and across - j > 4:
            _sparse_8(target, left, starts, columns, right, min(j, across - 8))
            j += 8
        elif across >= 4:
            _sparse_4(target, left, starts, columns, right, min(j, across - 4))
            j += 4
        else:
            _sparse_1(target, left, starts, columns, right, j)
            j += 1
