"""The elements of the scan over value functions, and their associative combination.

For a stage with cost ½ xᵀQx + ½ uᵀRu + uᵀSx + qᵀx + rᵀu and x⁺ = F x + G u + c,
    A = F - G R⁻¹S    b = c - G R⁻¹r    C = G R⁻¹Gᵀ    η = SᵀR⁻¹r - q    J = Q - SᵀR⁻¹S
An earlier element i joins a later one j through M = (I + C_i J_j)⁻¹:
    A = A_j M A_i     b = A_j M (b_i + C_i η_j) + b_j     C = A_j M C_i A_jᵀ + C_j
    η = (M A_i)ᵀ (η_j - J_j b_i) + η_i                    J = (M A_i)ᵀ J_j A_i + J_i
"""

from __future__ import annotations

import numpy as np

from nmpc_ros.core.arrays import IndexMatrix, Matrix, Tensor
from nmpc_ros.core.kernels.dense import (
    add_matvec,
    add_product,
    add_scaled,
    all_finite,
    copy,
    dot,
    fill,
    ldl_factor,
    ldl_solve,
    lu_factor,
    lu_solve,
    set_identity,
)
from nmpc_ros.core.kernels.scan import Scan, target_and_source
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.kkt import Kkt, stage_gradient, stage_hessian


class ValueElements(Struct):
    kkt: Kkt
    scan: Scan
    A: Tensor
    b: Matrix
    C: Tensor
    eta: Matrix
    J: Tensor
    hessians: Tensor
    gradients: Matrix

    # Scratch. A thread uses the row of its first job.
    R: Tensor
    solved: Matrix
    square: Tensor
    pivots: IndexMatrix
    wide: Tensor  # M times [A_i  C_i  b_i + C_i η_j]
    carried: Tensor  # A_j times that
    rhs: Matrix


def empty_value_elements(kkt: Kkt) -> ValueElements:
    horizon, nx, nz = kkt.qp.F.shape
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("A", "C", "J", "square"), (nx, nx))
    shapes |= dict.fromkeys(("b", "eta", "rhs"), (nx,))
    shapes |= dict.fromkeys(("wide", "carried"), (nx, 2 * nx + 1))
    shapes |= {"hessians": (nz, nz), "gradients": (nz,), "R": (nz - nx,) * 2, "solved": (nz - nx,)}
    return ValueElements(
        kkt=kkt,
        scan=Scan(count=horizon + 1, reverse=True),
        pivots=np.zeros((horizon + 1, nx), np.int64),
        **{name: np.zeros((horizon + 1, *shape)) for name, shape in shapes.items()},
    )


def form_values(values: ValueElements, first: int, last: int) -> int:
    qp = values.kkt.qp
    horizon, nx, nz = qp.F.shape
    for k in range(first, last):
        M, m = values.hessians[k], values.gradients[k]
        R, solved = values.R[first], values.solved[first]
        fill(qp.z[k], 0.0)
        stage_hessian(values.kkt, k, M)
        stage_gradient(values.kkt, k, qp.z[k], m)
        if not all_finite(M):
            return Status.NOT_FINITE
        for i in range(nz - nx):
            copy(R[i], M[nx + i][nx:])
        ldl_factor(R, 0.0)  # R need only be invertible: the control law checks convexity
        for i in range(nx):
            copy(solved, M[i][nx:])
            ldl_solve(R, solved)
            values.eta[k, i] = dot(solved, m[nx:]) - m[i]
            for j in range(nx):
                values.J[k, i, j] = M[i, j] - dot(solved, M[j][nx:])
            if k < horizon:
                copy(solved, qp.F[k, i][nx:])
                ldl_solve(R, solved)
                values.b[k, i] = qp.b[k, i] - dot(solved, m[nx:])
                for j in range(nx):
                    values.A[k, i, j] = qp.F[k, i, j] - dot(solved, M[j][nx:])
                    values.C[k, i, j] = dot(solved, qp.F[k, j][nx:])
        if not (all_finite(values.J[k]) and all_finite(values.C[k])):
            return Status.SINGULAR
    return Status.OK


def combine_values(values: ValueElements, first: int, last: int) -> int:
    A, b, C, eta, J = values.A, values.b, values.C, values.eta, values.J
    square, pivots, rhs = values.square[first], values.pivots[first], values.rhs[first]
    wide, carried, nx = values.wide[first], values.carried[first], b.shape[1]
    for job in range(first, last):
        i, j = target_and_source(values.scan, job)
        set_identity(square)
        add_product(square, C[i], J[j])
        lu_factor(square, pivots)
        for row in range(nx):
            copy(wide[row][:nx], A[i, row])
            copy(wide[row][nx : 2 * nx], C[i, row])
            wide[row, 2 * nx] = b[i, row] + dot(C[i, row], eta[j])
        lu_solve(square, pivots, wide)

        copy(rhs, eta[j])
        add_matvec(rhs, -1.0, J[j], b[i])
        fill(square, 0.0)
        add_product(square, J[j], A[i])
        for row in range(nx):
            add_scaled(eta[i], rhs[row], wide[row])
            for column in range(nx):
                add_scaled(J[i, column], wide[row, column], square[row])

        fill(carried, 0.0)
        add_product(carried, A[j], wide)
        for row in range(nx):
            copy(A[i, row], carried[row])
            b[i, row] = carried[row, 2 * nx] + b[j, row]
            copy(C[i, row], C[j, row])
            add_matvec(C[i, row], 1.0, A[j], carried[row][nx:])
    return Status.OK
