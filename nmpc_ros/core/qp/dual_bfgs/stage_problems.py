"""Each stage's own small QP, which is left when costates dualise the dynamics. Correa, (5.21).

Each is solved by ascent on one row's multiplier at a time. With a diagonal Hessian and bounds, a
single sweep is exact: it is the thesis's clipping formula. Otherwise Newton steps on the active
rows speed it up. A Hessian that is only semidefinite gets a proximal term about `centre`.
"""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Matrix, Tensor
from nmpc_ros.core.kernels.dense import (
    add_scaled,
    add_transposed_matvec,
    all_finite,
    copy,
    dot,
    fill,
    ldl_factor,
    ldl_solve,
)
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.kkt import Kkt, empty_kkt, find_rows, stage_hessian
from nmpc_ros.core.qp.common.stage_qp import StageQp, is_active, l1_of, nearest_allowed

_MAX_SWEEPS = 500
_FLAT, _PROXIMAL = 1e-9, 1e-3  # times the largest curvature


class StageProblems(Struct):
    bare: Kkt  # with D at zero
    scale: float  # the largest curvature
    proximal: Matrix
    centre: Matrix
    factors: Tensor
    directions: Tensor  # H⁻¹ times each row
    sensitivities: Matrix  # each row times its direction
    couplings: Tensor  # C H⁻¹ Cᵀ, among the rows that are active or violated
    residuals: Matrix


def empty_stage_problems(qp: StageQp, proximal: Matrix) -> StageProblems:
    return StageProblems(
        bare=empty_kkt(qp),
        proximal=proximal,
        centre=np.zeros_like(qp.z),
        factors=np.zeros_like(qp.H),
        directions=np.zeros_like(qp.C),
        couplings=np.zeros((*qp.y.shape, qp.y.shape[1])),
        residuals=np.zeros_like(qp.y),
        sensitivities=np.zeros_like(qp.y),
    )


def factorize_stages(stages: StageProblems, first: int, last: int) -> int:
    qp = stages.bare.qp
    horizon, nx, nz = qp.F.shape
    for k in range(first, last):
        factors, proximal = stages.factors[k], stages.proximal[k]
        fill(proximal, 0.0)
        fill(proximal[: 0 if k else nx], stages.scale)  # about x0 itself, so it changes nothing
        for _ in range(2):
            stage_hessian(stages.bare, k, factors)
            if not all_finite(factors):
                return Status.NOT_FINITE
            for i in range(nz):
                factors[i, i] += proximal[i]
            if ldl_factor(factors, _FLAT * stages.scale):
                return Status.SINGULAR
            for i in range(nz if k < horizon else nx):
                if factors[i, i] <= _FLAT * stages.scale:
                    proximal[i] = _PROXIMAL * stages.scale
        for row in range(qp.C.shape[1]):
            direction = stages.directions[k, row]
            copy(direction, qp.C[k, row])
            fill(direction[nz if k < horizon else nx :], 0.0)
            ldl_solve(factors, direction)
            stages.sensitivities[k, row] = max(dot(direction, qp.C[k, row]), 1e-12 / stages.scale)
    return Status.OK


def solve_stages(stages: StageProblems, first: int, last: int) -> int:
    """Solve the stages for the QP's costates, starting from its multipliers."""
    qp = stages.bare.qp
    horizon, nx, nz = qp.F.shape
    for k in range(first, last):
        z = qp.z[k]
        for i in range(nz):
            z[i] = stages.proximal[k, i] * stages.centre[k, i] - qp.q[k, i]
        add_scaled(z[:nx], 1.0, qp.costates[k])
        if k < horizon:
            add_transposed_matvec(z, -1.0, qp.F[k], qp.costates[k + 1])
        else:
            fill(z[nx:], 0.0)
        ldl_solve(stages.factors[k], z)
        add_transposed_matvec(z, -1.0, stages.directions[k], qp.y[k])
        if not _solve_rows(stages, k):
            return Status.INFEASIBLE
        find_rows(qp, k)
    return Status.OK


@kernel
def _solve_rows(stages: StageProblems, k: int) -> bool:
    qp, change = stages.bare.qp, 0.0
    rows = qp.y.shape[1]
    for sweep in range(_MAX_SWEEPS):
        for _ in range(rows if sweep % 3 == 2 else 0):
            if _solve_active_rows(stages, k):
                break
        change = 0.0
        for i in range(rows):
            sensitivity = stages.sensitivities[k, i]
            free = dot(qp.C[k, i], qp.z[k]) + sensitivity * qp.y[k, i]
            y = (free - nearest_allowed(qp, k * rows + i, free, 1.0 / sensitivity)) / sensitivity
            if y != qp.y[k, i]:
                add_scaled(qp.z[k], qp.y[k, i] - y, stages.directions[k, i])
                change = max(change, sensitivity * abs(y - qp.y[k, i]) / (1.0 + abs(free)))
                qp.y[k, i] = y
        if change < 1e-14:
            break
    return change < 1e-6


@kernel
def _solve_active_rows(stages: StageProblems, k: int) -> bool:
    """One Newton step on all active rows. Returns false if a multiplier hit zero or its l1."""
    qp, couplings, residuals = stages.bare.qp, stages.couplings[k], stages.residuals[k]
    rows = residuals.size
    fill(couplings, 0.0)
    fill(residuals, 0.0)
    for i in range(rows):
        y, l2 = qp.y[k, i], qp.l2[k, i]
        is_violated = y != 0.0 and l2 > 0.0 and not is_active(qp, k * rows + i)
        if is_violated or is_active(qp, k * rows + i):
            residuals[i] = dot(qp.C[k, i], qp.z[k]) - (
                qp.upper[k, i] if y > 0.0 else qp.lower[k, i]
            )
            couplings[i, i] = (1.0 + 1e-10) * stages.sensitivities[k, i]
            if is_violated:
                residuals[i] -= (y - math.copysign(l1_of(qp, k * rows + i), y)) / (2.0 * l2)
                couplings[i, i] += 0.5 / l2
            for j in range(i):
                if couplings[j, j] > 0.0:
                    couplings[i, j] = dot(qp.C[k, i], stages.directions[k, j])
    if ldl_factor(couplings, 1e-300) or not all_finite(residuals):
        return True
    ldl_solve(couplings, residuals)
    length, blocker, stop = 1.0, -1, 0.0
    for i in range(rows):
        y, l1 = qp.y[k, i], l1_of(qp, k * rows + i)
        inner, outer = (0.0, l1) if is_active(qp, k * rows + i) else (min(l1, abs(y)), math.inf)
        end = math.copysign(outer if residuals[i] * y > 0.0 else inner, y)
        is_equality = qp.lower[k, i] == qp.upper[k, i] and l1 == math.inf
        if not is_equality and length * abs(residuals[i]) > abs(end - y):
            length, blocker, stop = (end - y) / residuals[i], i, end
    add_scaled(qp.y[k], length, residuals)
    add_transposed_matvec(qp.z[k], -length, stages.directions[k], residuals)
    if blocker >= 0:
        qp.y[k, blocker] = stop
    return blocker < 0
