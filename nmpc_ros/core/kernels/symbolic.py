"""Factorisations of small symbolic matrices. Entries known to be zero cost nothing."""

from __future__ import annotations

from itertools import pairwise

import casadi as ca


def ldl(matrix: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Unit lower L and 1/d such that `matrix` = L diag(d) Lᵀ. Reads the lower triangle."""
    size = matrix.size1()
    rest, lower, reciprocals = ca.SX(matrix), ca.SX.eye(size), ca.SX(size, 1)
    for j in range(size):
        reciprocals[j] = 1 / rest[j, j]
        if j + 1 < size:
            column = rest[j + 1 :, j]
            lower[j + 1 :, j] = column * reciprocals[j]
            rest[j + 1 :, j + 1 :] -= lower[j + 1 :, j] @ column.T
    return lower, reciprocals


def solve_lower(lower: ca.SX, right: ca.SX) -> ca.SX:
    """L⁻¹ `right`, for a unit lower L of which only the part below the diagonal is read."""
    result = ca.SX(right)
    for i in range(1, lower.size1()):
        result[i, :] -= lower[i, :i] @ result[:i, :]
    return result


def solve_lower_transposed(lower: ca.SX, right: ca.SX) -> ca.SX:
    """L⁻ᵀ `right`, for the same kind of L as in `solve_lower`."""
    result = ca.SX(right)
    for i in reversed(range(lower.size1() - 1)):
        result[i, :] -= lower[i + 1 :, i].T @ result[i + 1 :, :]
    return result


def solve_near_identity(matrix: ca.SX, right: ca.SX) -> ca.SX:
    """`matrix`⁻¹ `right` by elimination on the diagonal, which suits I - hJ.

    Strongly connected blocks are taken in dependency order, so that a state that merely integrates
    others is found by substitution.
    """
    _, order, _ = (matrix.sparsity() + ca.Sparsity.diag(matrix.size1())).T.scc()
    if _entries_above(matrix[order, order]) > _entries_above(matrix[order[::-1], order[::-1]]):
        order = order[::-1]
    upper, result = matrix[order, order], ca.SX(right[order, :])
    size = len(order)
    for j in range(size - 1):
        factors = upper[j + 1 :, j] * (1 / upper[j, j])
        upper[j + 1 :, j + 1 :] -= factors @ upper[j, j + 1 :]
        result[j + 1 :, :] -= factors @ result[j, :]
    for i in reversed(range(size)):
        if i + 1 < size:
            result[i, :] -= upper[i, i + 1 :] @ result[i + 1 :, :]
        result[i, :] *= 1 / upper[i, i]
    return result[sorted(range(size), key=order.__getitem__), :]


def solve_pivoted(matrix: ca.SX, right: ca.SX) -> ca.SX:
    """`matrix`⁻¹ `right` for any nonsingular matrix, with pivots chosen at run time.

    Rows are exchanged only within the blocks of its block triangular form.
    """
    _, rows, columns, edges, *_ = matrix.sparsity().btf()
    blocks = [(rows[first:last], columns[first:last]) for first, last in pairwise(edges)]
    if any(matrix[rows[:edge], columns[edge:]].nnz() for edge in edges[1:-1]):
        blocks.reverse()
    result = ca.SX(*right.shape)
    for own, unknowns in blocks:
        rest = right[own, :] - matrix[own, :] @ result
        result[unknowns, :] = _eliminate(ca.horzcat(matrix[own, unknowns], rest))
    return result


def _eliminate(augmented: ca.SX) -> ca.SX:
    """Gauss-Jordan elimination with partial pivoting on [A B]. Returns A⁻¹B."""
    size, rows = augmented.size1(), ca.vertsplit(augmented)
    for j in range(size):
        # Each row has lost its first j columns by now.
        first, *others = (i for i in range(j, size) if rows[i][0].nnz())
        for i in others:
            is_larger = ca.fabs(rows[i][0]) > ca.fabs(rows[first][0])
            pair = rows[first], rows[i]
            rows[first], rows[i] = _choose(is_larger, *pair[::-1]), _choose(is_larger, *pair)
        rows[first], rows[j] = rows[j], rows[first][:, 1:] * (1 / rows[first][0])
        for i in range(size):
            if i != j:
                rows[i] = rows[i][:, 1:] - rows[i][0] @ rows[j]
    return ca.vertcat(*rows)


def _choose(condition: ca.SX, if_true: ca.SX, if_false: ca.SX) -> ca.SX:
    shape = if_true.sparsity() + if_false.sparsity()
    entries = (ca.project(row, shape).nz[:] for row in (if_true, if_false))
    return ca.SX(shape, ca.if_else(condition, *entries))


def _entries_above(matrix: ca.SX) -> int:
    return int(ca.triu(matrix, False).nnz())


def symmetric(matrix: ca.SX) -> ca.SX:
    """Mirror the lower triangle, so that the upper one is never computed or read."""
    return ca.tril2symm(ca.tril(matrix))
