"""The KKT system: the QP with each row's limits replaced by the cost ½ D (Cz)² + g (Cz)."""

from __future__ import annotations

import numpy as np

from nmpc_ros.core.arrays import Matrix, Vector
from nmpc_ros.core.kernels.dense import add_matvec, add_scaled, copy, dot, fill
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.qp.common.stage_qp import StageQp


class Kkt(Struct):
    """A method supplies the routines. Any of them may return SINGULAR or NOT_FINITE."""

    qp: StageQp
    D: Matrix
    g: Matrix
    factorize: Routine  # needs D; fails unless the cost is strictly convex along the dynamics
    backward: Routine  # needs g
    forward: Routine  # needs x0, and writes the QP's z and rows
    find_costates: Routine


def empty_kkt(qp: StageQp) -> Kkt:
    return Kkt(qp=qp, D=np.zeros_like(qp.y), g=np.zeros_like(qp.y))


@kernel
def stage_hessian(kkt: Kkt, k: int, M: Matrix) -> None:
    """H + damping + CᵀDC. Stage N has no inputs, so they get an identity block there."""
    qp = kkt.qp
    horizon, nx, nz = qp.F.shape
    copy(M, qp.H[k])
    for row in range(qp.C.shape[1]):
        for i in range(nz):
            if qp.C[k, row, i] != 0.0 and kkt.D[k, row] != 0.0:
                add_scaled(M[i], kkt.D[k, row] * qp.C[k, row, i], qp.C[k, row])
    for i in range(nx, nz):
        M[i, i] += qp.damping[i - nx]
        for j in range(nz if k == horizon else 0):
            M[i, j] = M[j, i] = i == j


@kernel
def stage_gradient(kkt: Kkt, k: int, z: Vector, m: Vector) -> None:
    """Write the gradient of the stage's cost at `z` into `m`."""
    qp = kkt.qp
    horizon, nx, nz = qp.F.shape
    copy(m, qp.q[k])
    add_matvec(m, 1.0, qp.H[k], z)
    for row in range(qp.C.shape[1]):
        if kkt.g[k, row] != 0.0 or kkt.D[k, row] != 0.0:
            add_scaled(m, kkt.g[k, row] + kkt.D[k, row] * dot(qp.C[k, row], z), qp.C[k, row])
    for i in range(nx, nz):
        m[i] = 0.0 if k == horizon else m[i] + qp.damping[i - nx] * z[i]


@kernel
def find_rows(qp: StageQp, k: int) -> None:
    fill(qp.rows[k], 0.0)
    add_matvec(qp.rows[k], 1.0, qp.C[k], qp.z[k])


@kernel
def find_defect(qp: StageQp, k: int, defect: Vector) -> None:
    """The value of x_k that the dynamics (or x0) give, minus x_k."""
    copy(defect, qp.b[k - 1] if k else qp.x0)
    if k:
        add_matvec(defect, 1.0, qp.F[k - 1], qp.z[k - 1])
    add_scaled(defect, -1.0, qp.z[k])
