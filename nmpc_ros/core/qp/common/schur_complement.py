"""The Schur complement Y = G M⁻¹ Gᵀ of the stages' Hessians M in the dynamics G. Correa, (5.9).

Y is block tridiagonal, with a block row for each costate. With E picking x out of z,
    Y_kk = F_(k-1) M_(k-1)⁻¹ F_(k-1)ᵀ + E M_k⁻¹ Eᵀ        Y_(k+1)k = -F_k M_k⁻¹ Eᵀ
The stages form their blocks independently; one thread then factorises Y.
"""

from __future__ import annotations

import numpy as np

from nmpc_ros.core.arrays import Indices, Matrix, Tensor
from nmpc_ros.core.kernels.dense import (
    add_matvec,
    add_scaled,
    add_transposed_matvec,
    all_finite,
    copy,
    fill,
    ldl_factor,
    ldl_solve,
)
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.kernels.threads import on_threads
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.kkt import Kkt, stage_hessian


class SchurComplement(Struct):
    kkt: Kkt
    extra: Matrix  # added to the diagonal of M
    floor: float  # for the pivots of M
    eliminate_stages: Routine
    M: Tensor  # factorised
    negatives: Indices  # among each M's pivots
    column: Matrix
    own: Tensor  # E M⁻¹ Eᵀ, then the factorised diagonal blocks of Y
    onward: Tensor  # F M⁻¹ Fᵀ
    below: Tensor  # Y_(k+1)k
    multipliers: Tensor  # of the block elimination


def empty_schur_complement(kkt: Kkt, threads: int) -> SchurComplement:
    (stages, nz), nx = kkt.qp.z.shape, kkt.qp.x0.size
    schur = SchurComplement(
        kkt=kkt,
        M=np.zeros((stages, nz, nz)),
        negatives=np.zeros(stages, np.int64),
        **{name: np.zeros((stages, nz)) for name in ("extra", "column")},
        **{name: np.zeros((stages, nx, nx)) for name in ("own", "onward", "below", "multipliers")},
    )
    schur.eliminate_stages = on_threads(bind(_eliminate_stages, schur), threads)
    return schur


def _eliminate_stages(schur: SchurComplement, first: int, last: int) -> int:
    F = schur.kkt.qp.F
    horizon, nx, nz = F.shape
    for k in range(first, last):
        M, column = schur.M[k], schur.column[k]
        stage_hessian(schur.kkt, k, M)
        for i in range(nz):
            M[i, i] += schur.extra[k, i]
        schur.negatives[k] = ldl_factor(M, schur.floor)
        fill(schur.onward[k], 0.0)
        fill(schur.below[k], 0.0)
        for i in range(nx):
            fill(column, 0.0)
            column[i] = 1.0
            ldl_solve(M, column)
            copy(schur.own[k, i], column)
            if k < horizon:
                copy(column, F[k, i])
                ldl_solve(M, column)
                add_matvec(schur.onward[k, i], 1.0, F[k], column)
                add_scaled(schur.below[k, i], -1.0, column)
    return Status.OK


def factorize_schur_complement(schur: SchurComplement) -> int:
    """The cost is convex along the dynamics when Y has as many negative pivots as the M have."""
    stages, nx, _ = schur.own.shape
    schur.eliminate_stages.run(0, stages)
    surplus = 0
    for k in range(stages):
        block = schur.own[k]
        if k:
            add_scaled(block, 1.0, schur.onward[k - 1])
            copy(schur.multipliers[k], schur.below[k - 1])
            for i in range(nx):
                ldl_solve(schur.own[k - 1], schur.multipliers[k, i])
                add_matvec(block[i], -1.0, schur.below[k - 1], schur.multipliers[k, i])
        if not all_finite(block):
            return Status.NOT_FINITE
        surplus += schur.negatives[k] - ldl_factor(block, 1e-300)
    return Status.SINGULAR if surplus else Status.OK


@kernel
def solve_schur_complement(schur: SchurComplement, right: Matrix) -> None:
    stages = right.shape[0]
    for k in range(1, stages):
        add_matvec(right[k], -1.0, schur.multipliers[k], right[k - 1])
    for k in range(stages - 1, -1, -1):
        ldl_solve(schur.own[k], right[k])
        if k + 1 < stages:
            add_transposed_matvec(right[k], -1.0, schur.multipliers[k + 1], right[k + 1])
