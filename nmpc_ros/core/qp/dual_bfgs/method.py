"""BFGS on the dual of the dynamics. Correa, Algorithm 13.

For given costates the stages split into small QPs, and the dynamics' defects are the gradient of
the concave dual. The inverse Hessian is kept as its updates (5.28) on top of a first approximation:
the inverse Schur complement, with a large quadratic penalty on the active rows.
"""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Matrix, Tensor, Vector
from nmpc_ros.core.kernels.dense import add_scaled, all_finite, copy, dot, fill, largest
from nmpc_ros.core.kernels.graph import nothing_to_do
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.kernels.threads import on_threads
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.kkt import empty_kkt, find_defect
from nmpc_ros.core.qp.common.schur_complement import (
    SchurComplement,
    empty_schur_complement,
    factorize_schur_complement,
    solve_schur_complement,
)
from nmpc_ros.core.qp.common.stage_qp import (
    QpMethod,
    StageQp,
    Structure,
    check_limits,
    cost_scale,
    curvature_scale,
    is_active,
)
from nmpc_ros.core.qp.dual_bfgs.stage_problems import (
    StageProblems,
    empty_stage_problems,
    factorize_stages,
    solve_stages,
)

_UPDATES = 12  # after so many, start again from the present active set
_MAX_ITERATIONS = 2000
_TOLERANCE = 1e-12
_ACTIVE_WEIGHT = 1e6  # times the curvature that the row has anyway
_DIVERGED = 1e8  # a costate, relative to the cost's scale


class _DualBfgs(Struct):
    stages: StageProblems
    first_guess: SchurComplement
    factorize_stages: Routine
    solve_stages: Routine
    factorize_first_guess: Routine
    prepared: int
    scale: float
    sensitivity: float  # the most that a variable moves for each unit of costate
    defects: Matrix
    direction: Matrix
    updates: int
    s: Tensor  # each update's step
    y: Tensor  # and its fall in the defects
    weights: Vector


def dual_bfgs(qp: StageQp, structure: Structure, threads: int = 1) -> QpMethod:
    """Quasi-Newton on the dual of the dynamics; the stages' QPs run on threads."""
    first_guess = empty_schur_complement(empty_kkt(qp), threads)
    stages = empty_stage_problems(qp, first_guess.extra)
    method = _DualBfgs(
        stages=stages,
        first_guess=first_guess,
        factorize_stages=on_threads(bind(factorize_stages, stages), threads),
        solve_stages=on_threads(bind(solve_stages, stages), threads),
        factorize_first_guess=bind(factorize_schur_complement, first_guess),
        weights=np.zeros(_UPDATES),
        **{name: np.zeros_like(qp.costates) for name in ("defects", "direction")},
        **{name: np.zeros((_UPDATES, *qp.costates.shape)) for name in ("s", "y")},
    )
    return QpMethod(
        prepare=bind(_prepare, method), solve=bind(_solve, method), find_costates=nothing_to_do()
    )


def _prepare(method: _DualBfgs) -> int:
    qp = method.stages.bare.qp
    status = check_limits(qp)
    if status != Status.OK:
        return status
    method.scale, method.stages.scale = cost_scale(qp), curvature_scale(qp)
    fill(method.stages.centre, 0.0)
    method.prepared = method.factorize_stages.run(0, qp.z.shape[0])
    method.sensitivity = 0.0
    for k in range(qp.z.shape[0]):
        for i in range(qp.z.shape[1] if k < qp.F.shape[0] else qp.x0.size):
            method.sensitivity = max(method.sensitivity, 1.0 / method.stages.factors[k, i, i])
    if method.prepared == Status.OK:
        _restart(method)
    return Status.OK if method.prepared == Status.SINGULAR else method.prepared


def _solve(method: _DualBfgs) -> int:
    stages, qp = method.stages, method.stages.bare.qp
    status, qp.iterations = method.prepared, 0
    while status == Status.OK:
        copy(stages.centre[0][: qp.x0.size], qp.x0)
        status = _maximize(method)
        proximal_gradient = 0.0
        for i in range(qp.z.size):
            proximal_gradient = max(
                proximal_gradient,
                stages.proximal.flat[i] * abs(qp.z.flat[i] - stages.centre.flat[i]),
            )
        if proximal_gradient <= 100 * _TOLERANCE * method.scale:
            break
        copy(stages.centre, qp.z)
    if status != Status.OK:
        fill(qp.y, 0.0)
        fill(qp.costates, 0.0)
    return status


@kernel
def _maximize(method: _DualBfgs) -> int:
    qp = method.stages.bare.qp
    status = _evaluate(method)
    while status == Status.OK:
        qp.iterations += 1
        if max(largest(qp.costates), largest(qp.y)) > _DIVERGED * method.scale:
            return Status.INFEASIBLE.value
        if qp.iterations > _MAX_ITERATIONS:
            return Status.QP_ITERATION_LIMIT.value
        rounding = 1e-15 * (largest(qp.costates) + method.scale) * method.sensitivity
        if largest(method.defects) <= _TOLERANCE * (1.0 + largest(qp.z)) + rounding:
            break
        if method.updates == _UPDATES:
            _restart(method)
        _find_direction(method)
        s, y = method.s[method.updates], method.y[method.updates]
        copy(y, method.defects)
        status = _search_line(method, s)
        add_scaled(y, -1.0, method.defects)
        method.updates = method.updates + 1 if dot(s, y) > 0.0 else _UPDATES
    return status


@kernel
def _evaluate(method: _DualBfgs) -> int:
    qp = method.stages.bare.qp
    status = method.solve_stages.run(0, qp.z.shape[0])
    for k in range(qp.z.shape[0]):
        find_defect(qp, k, method.defects[k])
    return status if all_finite(method.defects) else Status.NOT_FINITE.value


@kernel
def _restart(method: _DualBfgs) -> None:
    qp, D = method.stages.bare.qp, method.first_guess.kkt.D
    for row in range(D.size):
        if is_active(qp, row):
            D.flat[row] = _ACTIVE_WEIGHT / method.stages.sensitivities.flat[row]
        else:
            D.flat[row] = 0.0 if qp.y.flat[row] == 0.0 else 2.0 * qp.l2.flat[row]
    method.factorize_first_guess.run()
    method.updates = 0


@kernel
def _find_direction(method: _DualBfgs) -> None:
    """The inverse Hessian times the defects, by the two-loop recursion."""
    direction, s, y = method.direction, method.s, method.y
    copy(direction, method.defects)
    for i in range(method.updates - 1, -1, -1):
        method.weights[i] = dot(s[i], direction) / dot(s[i], y[i])
        add_scaled(direction, -method.weights[i], y[i])
    solve_schur_complement(method.first_guess, direction)
    for i in range(method.updates):
        add_scaled(direction, method.weights[i] - dot(y[i], direction) / dot(s[i], y[i]), s[i])


@kernel
def _search_line(method: _DualBfgs, step: Matrix) -> int:
    """Search until the slope is small. Slopes stay accurate where the dual's values do not."""
    qp, status = method.stages.bare.qp, Status.OK.value
    start = dot(method.defects, method.direction)
    short, long, length, taken = 0.0, math.inf, 1.0, 0.0
    for _ in range(60):
        add_scaled(qp.costates, length - taken, method.direction)
        status, taken = _evaluate(method), length
        slope = dot(method.defects, method.direction)
        if status != Status.OK or -0.01 * start <= slope <= 0.5 * start:
            break
        if slope > 0.0:
            short = length
            if largest(qp.costates) > _DIVERGED * method.scale:
                break
        else:
            long = length
        if long == math.inf:
            length *= 4.0
        elif short == 0.0:
            length *= max(min(start / (start - slope), 0.5), 1e-3)
        else:
            length = math.sqrt(short * long)
    fill(step, 0.0)
    add_scaled(step, taken, method.direction)
    return status
