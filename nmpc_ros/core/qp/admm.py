"""Operator splitting. Correa, Algorithm 15.

The rows Cz get a copy v that alone must obey their limits. Each iteration solves the QP without
limits, by substitution; projects each stage's v; and updates the multipliers. The thesis has one
fixed penalty ρ. Here each row's ρ rises while the row is active and falls while it is not.
"""

from __future__ import annotations

import numpy as np

from nmpc_ros.core.arrays import Vector
from nmpc_ros.core.kernels.dense import all_finite, dot, fill, largest
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.kernels.threads import on_threads
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.kkt import Kkt
from nmpc_ros.core.qp.common.stage_qp import (
    QpMethod,
    StageQp,
    Structure,
    check_limits,
    cost_scale,
    curvature_scale,
    is_active,
    nearest_allowed,
)
from nmpc_ros.core.qp.riccati.method import build_recursion
from nmpc_ros.core.qp.riccati.recursion import riccati_kkt

_MAX_ITERATIONS = 20_000
_TOLERANCE = 1e-9
_PENALTY_RANGE = 1e-9, 1e6  # times the largest curvature
_DIVERGED = 1e8  # a multiplier, relative to the cost's scale


class _Admm(Struct):
    kkt: Kkt
    project: Routine
    scale: float
    unit: float  # of ρ
    copies: Vector  # v
    errors: Vector  # each stage's worst residual
    is_factorized: int


def admm(qp: StageQp, structure: Structure, threads: int = 1) -> QpMethod:
    """Operator splitting; the stages are projected on threads."""
    kkt = riccati_kkt(build_recursion(qp, structure))
    method = _Admm(kkt=kkt, copies=np.zeros(qp.y.size), errors=np.zeros(len(qp.y)))
    method.project = on_threads(bind(_project, method), threads)
    return QpMethod(
        prepare=bind(_prepare, method), solve=bind(_solve, method), find_costates=kkt.find_costates
    )


def _prepare(method: _Admm) -> int:
    kkt, qp = method.kkt, method.kkt.qp
    status = check_limits(qp)
    if status != Status.OK:
        return status
    method.scale, method.unit = cost_scale(qp), curvature_scale(qp)
    rows = qp.y.shape[1]
    for row in range(qp.y.size):
        normal = qp.C[row // rows, row % rows]
        size = min(max(dot(normal, normal), 1e-3), 1e3)
        rho = kkt.D.flat[row] = method.unit / size * (10.0 if is_active(qp, row) else 1e-3)
        method.copies[row] = nearest_allowed(qp, row, qp.y.flat[row] / rho, rho)
        kkt.g.flat[row] = qp.y.flat[row] - rho * method.copies[row]
    status = kkt.factorize.run()
    method.is_factorized = status == Status.OK
    return Status.OK if status == Status.SINGULAR else status


def _solve(method: _Admm) -> int:
    status = _iterate(method) if method.is_factorized else Status.SINGULAR.value
    if status != Status.OK:
        fill(method.kkt.qp.y, 0.0)
    return status


@kernel
def _iterate(method: _Admm) -> int:
    kkt, qp = method.kkt, method.kkt.qp
    next_rho_update = 10
    for iteration in range(1, _MAX_ITERATIONS):
        qp.iterations = iteration
        kkt.backward.run()
        kkt.forward.run()
        if not all_finite(qp.z):
            return Status.NOT_FINITE.value
        method.project.run(0, qp.y.shape[0])
        if largest(method.errors) < _TOLERANCE:
            return Status.OK.value
        if iteration == next_rho_update:
            next_rho_update += 10 + iteration // 10  # less and less often, so that ρ settles
            if largest(qp.y) > _DIVERGED * method.scale:
                return Status.INFEASIBLE.value
            status = _adapt_penalties(method)
            if status != Status.OK:
                return status
    is_diverging = largest(qp.y) > 1e-3 * _DIVERGED * method.scale
    return Status.INFEASIBLE.value if is_diverging else Status.QP_ITERATION_LIMIT.value


def _project(method: _Admm, first: int, last: int) -> int:
    kkt, qp, rows = method.kkt, method.kkt.qp, method.kkt.D.shape[1]
    for k in range(first, last):
        error = 0.0
        for row in range(k * rows, (k + 1) * rows):
            rho, value = kkt.D.flat[row], qp.rows.flat[row]
            shifted = value + qp.y.flat[row] / rho
            copy = nearest_allowed(qp, row, shifted, rho)
            moved = rho * abs(copy - method.copies[row]) / method.scale
            error = max(error, abs(value - copy), moved)
            method.copies[row], qp.y.flat[row] = copy, rho * (shifted - copy)
            kkt.g.flat[row] = qp.y.flat[row] - rho * copy
        method.errors[k] = error
    return Status.OK


@kernel
def _adapt_penalties(method: _Admm) -> int:
    kkt, qp = method.kkt, method.kkt.qp
    least, most = _PENALTY_RANGE[0] * method.unit, _PENALTY_RANGE[1] * method.unit
    for row in range(qp.y.size):
        rho = float(kkt.D.flat[row]) * (5.0 if is_active(qp, row) else 0.2)
        if qp.y.flat[row] != 0.0:
            rho = max(rho, 2.0 * qp.l2.flat[row], 1e-4 * method.unit)
        kkt.D.flat[row] = rho = min(max(rho, least), most)
        kkt.g.flat[row] = qp.y.flat[row] - rho * method.copies[row]
    return kkt.factorize.run()
