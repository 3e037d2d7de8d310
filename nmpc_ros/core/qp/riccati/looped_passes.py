"""The passes of the Riccati recursion as dense loops, for stages too big to unroll."""

from __future__ import annotations

import numpy as np

from nmpc_ros.core.arrays import Matrix, Vector
from nmpc_ros.core.kernels.dense import add_scaled, copy, dot, fill
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.products import add_dense_product
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.riccati.recursion import Recursion


class _Passes(Struct):
    data: Recursion
    M: Matrix
    m: Vector
    PF: Matrix
    scaled_W: Matrix  # -diag(r) W


def use_looped_passes(recursion: Recursion) -> None:
    nx, nz = recursion.qp.F.shape[1:]
    passes = _Passes(data=recursion, M=np.zeros((nz, nz)), m=np.zeros(nz), PF=np.zeros((nx, nz)))
    passes.scaled_W = np.zeros((nz - nx, nx))
    recursion.factor = recursion.factor_terminal = bind(_factor, passes)
    recursion.backward = recursion.backward_terminal = bind(_backward, passes)
    recursion.forward = recursion.forward_terminal = bind(_forward, passes)


def _factor(passes: _Passes, first: int, last: int) -> int:
    """The factorisation. Only the lower triangle of M is computed."""
    data, qp, M = passes.data, passes.data.qp, passes.M
    horizon, nx, nz = qp.F.shape
    for k in range(last - 1, first - 1, -1):
        copy(M, qp.H[k])
        for i in range(nx, nz):
            M[i, i] += qp.damping[i - nx]
        for row in range(qp.C.shape[1]):
            for i in range(nz if data.D[k, row] != 0.0 else 0):
                if qp.C[k, row, i] != 0.0:
                    add_scaled(M[i], data.D[k, row] * qp.C[k, row, i], qp.C[k, row])
        if k < horizon:
            fill(passes.PF, 0.0)
            add_dense_product(passes.PF, data.P[k + 1], qp.F[k], False)
            add_dense_product(M, qp.F[k], passes.PF, True)
            for i in range(nx):
                data.Pb[k, i] = dot(data.P[k + 1, i], qp.b[k])
            _eliminate_inputs(passes, k)
        P = data.P[k]
        for i in range(nx):
            for j in range(i + 1):
                P.flat[i * nx + j] = P.flat[j * nx + i] = M.flat[i * nz + j]
    return Status.OK


@kernel
def _eliminate_inputs(passes: _Passes, k: int) -> None:
    """Eliminate the inputs one by one, which leaves P in the states' block of M."""
    data, M = passes.data, passes.M
    nu, nx = passes.scaled_W.shape
    for j in range(nu):
        r = data.r[k, j] = 1.0 / M[nx + j, nx + j]
        for column in range(nx):
            data.W[k, j, column], passes.scaled_W[j, column] = (
                M[nx + j, column],
                -r * M[nx + j, column],
            )
        for i in range(j + 1, nu):
            factor = data.L[k, i, j] = r * M[nx + i, nx + j]
            add_scaled(M[nx + i][:nx], -factor, M[nx + j])
            for other in range(nx + j + 1, nx + i + 1):
                M[nx + i, other] -= factor * M[other, nx + j]
    add_dense_product(M, data.W[k], passes.scaled_W, True)


def _backward(passes: _Passes, first: int, last: int) -> int:
    data, qp, m = passes.data, passes.data.qp, passes.m
    horizon, nx, nz = qp.F.shape
    for k in range(last - 1, first - 1, -1):
        copy(m, qp.q[k])
        for row in range(qp.C.shape[1]):
            add_scaled(m, data.g[k, row], qp.C[k, row])
        if k < horizon:
            for i in range(nx):
                add_scaled(m, data.Pb[k, i] + data.p[k + 1, i], qp.F[k, i])
            for j in range(nz - nx):
                data.w[k, j] = m[nx + j] - dot(data.L[k, j][:j], data.w[k])
                add_scaled(m[:nx], -data.r[k, j] * data.w[k, j], data.W[k, j])
        copy(data.p[k], m)
    return Status.OK


def _forward(passes: _Passes, first: int, last: int) -> int:
    data, qp = passes.data, passes.data.qp
    horizon, nx, nz = qp.F.shape
    for k in range(first, last):
        z = qp.z[k]
        if k < horizon:
            for j in range(nz - nx - 1, -1, -1):
                z[nx + j] = -data.r[k, j] * (dot(data.W[k, j], z) + data.w[k, j])
                for i in range(j + 1, nz - nx):
                    z[nx + j] -= data.L[k, i, j] * z[nx + i]
            for i in range(nx):
                qp.z[k + 1, i] = dot(qp.F[k, i], z) + qp.b[k, i]
        for row in range(qp.C.shape[1]):
            qp.rows[k, row] = dot(qp.C[k, row], z)
    return Status.OK
