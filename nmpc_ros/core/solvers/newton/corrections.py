"""A Newton step as stage-wise updates and two corrections. Deng and Ohtsuka (2018).

Each stage solves its own KKT system, taking the next costate to be λ⁺ + d + Λ⁺ Δx⁺ (their (9) and
(17), with the sign of Λ reversed). First it does so for Δx = 0 and d = 0: the coarse update. The
true d then comes back along the horizon, and the true Δx goes forward. With B = ∂x⁺/∂u, the blocks
of the stage's inverse H_i that carry them are
    ∂u/∂Δx = K     ∂x⁺/∂Δx = A + B K     ∂λ/∂Δx = Λ     ∂u/∂d = G     ∂λ/∂d = (A + B K)ᵀ
"""

from __future__ import annotations

import numpy as np

from nmpc_ros.core.arrays import Matrix, Tensor
from nmpc_ros.core.kernels.dense import (
    add_matvec,
    add_product,
    add_scaled,
    add_transposed_matvec,
    add_transposed_product,
    all_finite,
    copy,
    dot,
    fill,
    ldl_factor,
    ldl_solve,
)
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.kernels.threads import on_threads
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.kkt import Kkt, find_rows, stage_gradient, stage_hessian


class Corrections(Struct):
    kkt: Kkt
    lagged: int  # whether stages may use the Λ⁺ of the iteration before, and so run at once
    has_lambdas: int
    update_coarsely: Routine
    apply_backward: Routine
    apply_forward: Routine
    lambdas: Tensor
    used: Tensor  # the Λ that each stage's predecessor takes
    closed_loop: Tensor  # A + B K
    Kt: Tensor  # Kᵀ
    factors: Tensor  # of the inputs' block; G is minus its inverse times Bᵀ
    d: Matrix
    dx: Matrix
    M: Tensor
    m: Matrix
    LF: Tensor


def empty_corrections(kkt: Kkt, lagged: bool, threads: int) -> Corrections:
    horizon, nx, nz = kkt.qp.F.shape
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("lambdas", "used", "closed_loop"), (nx, nx))
    shapes |= {"Kt": (nx, nz - nx), "factors": (nz - nx, nz - nx), "d": (nx,), "dx": (nx,)}
    shapes |= {"M": (nz, nz), "m": (nz,), "LF": (nx, nz)}
    arrays = {name: np.zeros((horizon + 1, *shape)) for name, shape in shapes.items()}
    steps = Corrections(kkt=kkt, lagged=lagged, **arrays)
    for work in (_update_coarsely, _apply_backward, _apply_forward):
        routine = bind(work, steps)
        setattr(steps, work.__name__[1:], on_threads(routine, threads) if lagged else routine)
    return steps


def correct(steps: Corrections) -> int:
    """Writes the QP's z and rows, and turns its costates into the new ones."""
    qp = steps.kkt.qp
    horizon = qp.F.shape[0]
    status = _coarse_pass(steps)
    if status != Status.OK:
        return status
    for k in range(horizon - 1, -1, -1):
        add_transposed_matvec(steps.d[k], 1.0, steps.closed_loop[k], steps.d[k + 1])
    steps.apply_backward.run(0, horizon)
    copy(steps.dx[0], qp.x0)
    for k in range(horizon):
        add_matvec(steps.dx[k + 1], 1.0, steps.closed_loop[k], steps.dx[k])
    steps.apply_forward.run(0, horizon + 1)
    return Status.OK if all_finite(qp.z) else Status.NOT_FINITE


@kernel
def _coarse_pass(steps: Corrections) -> int:
    stages = steps.d.shape[0]
    if steps.lagged and steps.has_lambdas:
        return steps.update_coarsely.run(0, stages)
    for k in range(stages - 1, -1, -1):
        status = steps.update_coarsely.run(k, k + 1)
        if status != Status.OK:
            return status
        copy(steps.used[k], steps.lambdas[k])
    return Status.OK.value


def _update_coarsely(steps: Corrections, first: int, last: int) -> int:
    qp = steps.kkt.qp
    horizon, nx, nz = qp.F.shape
    for k in range(first, last):
        M, m, z, LF = steps.M[first], steps.m[k], qp.z[k], steps.LF[first]
        fill(z, 0.0)
        stage_hessian(steps.kkt, k, M)
        stage_gradient(steps.kkt, k, z, m)
        if k < horizon:
            fill(LF, 0.0)
            add_product(LF, steps.used[k + 1], qp.F[k])
            add_transposed_product(M, qp.F[k], LF)
            add_transposed_matvec(m, 1.0, qp.F[k], qp.costates[k + 1])
            add_transposed_matvec(m, 1.0, LF, qp.b[k])
        if not all_finite(M):
            return Status.NOT_FINITE
        factors, Kt, u = steps.factors[k], steps.Kt[k], z[nx:]
        for i in range(nz - nx):
            copy(factors[i], M[nx + i][nx:])
        if ldl_factor(factors, 0.0):
            return Status.SINGULAR
        add_scaled(u, -1.0, m[nx:])
        ldl_solve(factors, u)
        for i in range(nx):
            fill(Kt[i], 0.0)
            add_scaled(Kt[i], -1.0, M[i][nx:])
            ldl_solve(factors, Kt[i])
            steps.d[k, i] = m[i] + dot(M[i][nx:], u) - qp.costates[k, i]
            for j in range(i + 1):
                steps.lambdas[k, i, j] = steps.lambdas[k, j, i] = M[i, j] + dot(M[i][nx:], Kt[j])
        for i in range(nx if k < horizon else 0):
            for j in range(nx):
                steps.closed_loop[k, i, j] = qp.F[k, i, j] + dot(qp.F[k, i][nx:], Kt[j])
    return Status.OK


def _apply_backward(steps: Corrections, first: int, last: int) -> int:
    qp = steps.kkt.qp
    nx = qp.x0.size
    for k in range(first, last):
        rhs = steps.m[k][nx:]
        fill(rhs, 0.0)
        for i in range(nx):
            add_scaled(rhs, steps.d[k + 1, i], qp.F[k, i][nx:])
        ldl_solve(steps.factors[k], rhs)
        add_scaled(qp.z[k][nx:], -1.0, rhs)
        copy(steps.dx[k + 1], qp.b[k])
        add_matvec(steps.dx[k + 1], 1.0, qp.F[k], qp.z[k])
    return Status.OK


def _apply_forward(steps: Corrections, first: int, last: int) -> int:
    qp = steps.kkt.qp
    nx = qp.x0.size
    for k in range(first, last):
        copy(qp.z[k][:nx], steps.dx[k])
        add_transposed_matvec(qp.z[k][nx:], 1.0, steps.Kt[k], steps.dx[k])
        add_scaled(qp.costates[k], 1.0, steps.d[k])
        add_matvec(qp.costates[k], 1.0, steps.lambdas[k], steps.dx[k])
        find_rows(qp, k)
    return Status.OK
