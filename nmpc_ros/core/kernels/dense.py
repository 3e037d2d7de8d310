"""Dense vector and matrix loops, for the horizon as a whole and for models too big to unroll."""

from __future__ import annotations

import math

from nmpc_ros.core.arrays import Array, Indices, Matrix, Vector
from nmpc_ros.core.kernels.loops import kernel


@kernel
def fill(target: Array, value: float) -> None:
    for i in range(target.size):
        target.flat[i] = value


@kernel
def copy(target: Array, source: Array) -> None:
    for i in range(target.size):
        target.flat[i] = source.flat[i]


@kernel
def add_scaled(target: Array, factor: float, source: Array) -> None:
    for i in range(target.size):
        target.flat[i] += factor * source.flat[i]


@kernel
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(left.size):
        total += left.flat[i] * right.flat[i]
    return total


@kernel
def largest(values: Array) -> float:
    """The infinity norm."""
    result = 0.0
    for i in range(values.size):
        result = max(result, abs(values.flat[i]))
    return result


@kernel
def all_finite(values: Array) -> bool:
    total = 0.0
    for i in range(values.size):
        total += values.flat[i]
    return abs(total) < math.inf


@kernel
def add_product(target: Matrix, left: Matrix, right: Matrix) -> None:
    """target += left right, skipping the zeros of `left`, of which Jacobians have many."""
    for i in range(left.shape[0]):
        for j in range(right.shape[0]):
            if left[i, j] != 0.0:
                add_scaled(target[i], left[i, j], right[j])


@kernel
def add_transposed_product(target: Matrix, left: Matrix, right: Matrix) -> None:
    """target += leftᵀ right, skipping the zeros of `left`."""
    for j in range(left.shape[0]):
        for i in range(left.shape[1]):
            if left[j, i] != 0.0:
                add_scaled(target[i], left[j, i], right[j])


@kernel
def lu_factor(matrix: Matrix, pivots: Indices) -> None:
    """LU in place, with partial pivoting. A singular matrix leaves non-finite entries."""
    size = matrix.shape[0]
    for j in range(size):
        pivot = j
        for i in range(j + 1, size):
            if abs(matrix[i, j]) > abs(matrix[pivot, j]):
                pivot = i
        pivots[j] = pivot
        swap(matrix[j], matrix[pivot])
        for i in range(j + 1, size):
            if matrix[i, j] != 0.0:
                matrix[i, j] /= matrix[j, j]
                add_scaled(matrix[i][j + 1 :], -matrix[i, j], matrix[j][j + 1 :])


@kernel
def lu_solve(factors: Matrix, pivots: Indices, right: Matrix) -> None:
    """Overwrite `right` with the solution."""
    size = factors.shape[0]
    for i in range(size):
        swap(right[i], right[pivots[i]])
        for j in range(i):
            if factors[i, j] != 0.0:
                add_scaled(right[i], -factors[i, j], right[j])
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            if factors[i, j] != 0.0:
                add_scaled(right[i], -factors[i, j], right[j])
        for column in range(right.shape[1]):
            right[i, column] /= factors[i, i]


@kernel
def swap(first: Array, second: Array) -> None:
    for i in range(first.size):
        first.flat[i], second.flat[i] = second.flat[i], first.flat[i]


@kernel
def add_matvec(target: Vector, factor: float, matrix: Matrix, vector: Vector) -> None:
    """target += factor matrix vector"""
    for i in range(matrix.shape[0]):
        target[i] += factor * dot(matrix[i], vector)


@kernel
def add_transposed_matvec(target: Vector, factor: float, matrix: Matrix, vector: Vector) -> None:
    """target += factor matrixᵀ vector, for as many columns as `target` is long."""
    for i in range(matrix.shape[0]):
        if vector[i] != 0.0:
            add_scaled(target, factor * vector[i], matrix[i])


@kernel
def set_identity(matrix: Matrix) -> None:
    fill(matrix, 0.0)
    for i in range(matrix.shape[0]):
        matrix[i, i] = 1.0


@kernel
def ldl_factor(matrix: Matrix, floor: float) -> int:
    """L D Lᵀ in place, from the lower triangle. Returns how many pivots are not positive.

    A pivot nearer to zero than `floor` is raised to it.
    """
    wrong = 0
    for i in range(matrix.shape[0]):
        row = matrix[i]
        for j in range(i):
            row[j] -= dot(row[:j], matrix[j])
        for j in range(i):
            entry = row[j] / matrix[j, j]
            row[i] -= entry * row[j]
            row[j] = entry
        if abs(row[i]) < floor:
            row[i] = floor
        wrong += not row[i] > 0.0
    return wrong


@kernel
def ldl_solve(factors: Matrix, right: Vector) -> None:
    """Overwrite `right` with the solution."""
    size = factors.shape[0]
    for i in range(size):
        right[i] -= dot(factors[i][:i], right)
    for i in range(size):
        right[i] /= factors[i, i]
    for i in range(size - 1, 0, -1):
        add_scaled(right[:i], -right[i], factors[i])
