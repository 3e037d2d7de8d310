"""An interior point on the dense QP in the inputs alone. Correa, section 4.2.

For the stacked inputs U, z_k is T_k U plus a constant, so the Hessian is Σ T_kᵀ M_k T_k.
"""

from __future__ import annotations

import numpy as np

from nmpc_ros.core.arrays import Matrix, Tensor, Vector
from nmpc_ros.core.errors import InputError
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
from nmpc_ros.core.kernels.graph import nothing_to_do
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.kkt import Kkt, empty_kkt, find_rows, stage_gradient, stage_hessian
from nmpc_ros.core.qp.common.stage_qp import QpMethod, StageQp, Structure
from nmpc_ros.core.qp.common.warm_interior_point import warm_interior_point

_MAX_INPUTS = 2000


class _Condensed(Struct):
    kkt: Kkt
    T: Tensor
    hessian: Matrix  # factorised
    gradient: Vector
    adjoints: Tensor  # the derivative by U of the gradient of the cost to go, at two stages in turn
    M: Matrix
    m: Vector


def condensed(qp: StageQp, structure: Structure, threads: int = 1) -> QpMethod:
    """Interior point on the dense QP in the inputs; the serial baseline."""
    horizon, nx, nz = qp.F.shape
    size = horizon * (nz - nx)
    if size > _MAX_INPUTS:
        raise InputError(f"condensed takes {_MAX_INPUTS} inputs over the horizon, not {size}")
    kkt = empty_kkt(qp)
    method = _Condensed(
        kkt=kkt,
        T=np.zeros((horizon + 1, nz, size)),
        hessian=np.zeros((size, size)),
        gradient=np.zeros(size),
        adjoints=np.zeros((2, nz, size)),
        M=np.zeros((nz, nz)),
        m=np.zeros(nz),
    )
    method.T[:-1, nx:] = np.eye(size).reshape(horizon, nz - nx, size)
    kkt.factorize, kkt.forward = bind(_factorize, method), bind(_solve, method)
    kkt.backward, kkt.find_costates = nothing_to_do(), bind(_find_gradient, method)
    return warm_interior_point(kkt)


def _factorize(method: _Condensed) -> int:
    F, T = method.kkt.qp.F, method.T
    horizon, nx, nz = F.shape
    nu = nz - nx
    for k in range(horizon):
        for i in range(nx):
            row = T[k + 1, i][: (k + 1) * nu]
            fill(row, 0.0)
            add_transposed_matvec(row, 1.0, T[k], F[k, i])
    for k in range(horizon, -1, -1):
        stage_hessian(method.kkt, k, method.M)
        adjoints, later = method.adjoints[k % 2], method.adjoints[1 - k % 2]
        for i in range(nz):
            row = adjoints[i][: min(k + 1, horizon) * nu]  # the lower triangle needs no more
            fill(row, 0.0)
            add_transposed_matvec(row, 1.0, T[k], method.M[i])
            for j in range(nx if k < horizon else 0):
                add_scaled(row, F[k, j, i], later[j])
            if i >= nx and k < horizon:
                copy(method.hessian[k * nu + i - nx][: row.size], row)
    if not all_finite(method.adjoints):
        fill(method.adjoints, 0.0)
        return Status.NOT_FINITE
    return Status.SINGULAR if ldl_factor(method.hessian, 0.0) else Status.OK


def _solve(method: _Condensed) -> int:
    qp = method.kkt.qp
    horizon, nx, nz = qp.F.shape
    fill(qp.z, 0.0)
    _simulate(qp)
    for _ in range(2):  # the second pass refines the first
        _pull_back(method)
        ldl_solve(method.hessian, method.gradient)
        for k in range(horizon):
            add_scaled(qp.z[k][nx:], -1.0, method.gradient[k * (nz - nx) :])
        _simulate(qp)
    for k in range(horizon + 1):
        find_rows(qp, k)
    return Status.OK


def _find_gradient(method: _Condensed) -> int:
    _pull_back(method)
    return Status.OK


@kernel
def _simulate(qp: StageQp) -> None:
    nx = qp.x0.size
    copy(qp.z[0][:nx], qp.x0)
    for k in range(qp.F.shape[0]):
        copy(qp.z[k + 1][:nx], qp.b[k])
        add_matvec(qp.z[k + 1], 1.0, qp.F[k], qp.z[k])


@kernel
def _pull_back(method: _Condensed) -> None:
    """The costates, and with them the cost's gradient by U."""
    qp, m = method.kkt.qp, method.m
    horizon, nx, nz = qp.F.shape
    for k in range(horizon, -1, -1):
        stage_gradient(method.kkt, k, qp.z[k], m)
        if k < horizon:
            add_transposed_matvec(m, 1.0, qp.F[k], qp.costates[k + 1])
            copy(method.gradient[k * (nz - nx) : (k + 1) * (nz - nx)], m[nx:])
        copy(qp.costates[k], m)
