"""The QP of one SQP iteration, made solvable.

It is damped until it is convex. If its hard limits conflict, it enters elastic mode, in which they
are soft, with an l1 penalty.
"""

from __future__ import annotations

import math

from nmpc_ros.core.arrays import Matrix
from nmpc_ros.core.kernels.dense import copy, dot, fill
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.stage_qp import MAX_MULTIPLIER, QpMethod, scale_in_units
from nmpc_ros.core.solvers.common.line_search import total_violation
from nmpc_ros.core.solvers.common.nlp import row_excess, set_damping
from nmpc_ros.core.solvers.common.optimality import largest_in_units
from nmpc_ros.core.solvers.common.run import Run

FEASIBLE = 1e-6  # in units
_MIN_DAMPING, _MAX_DAMPING = 3e-3, 1e10  # times the cost's scale
_MAX_MULTIPLIER = 1e4  # times that scale too; above it, elastic mode is faster
_ELASTIC_DAMPING = 0.2  # times the elastic penalty


class Subproblem(Struct):
    run: Run
    method: QpMethod
    exact_hessian: int
    damping: float  # a step of one unit, in one variable at one stage, costs half of this
    in_hessian: float  # how much of the damping has been added to the states' diagonal of H
    dual_size: float  # the multipliers' size when the damping was chosen
    scale: float  # of the cost, without the damping
    penalty: float  # on one unit of violation; zero outside elastic mode
    first_penalty: float
    penalty_factor: float  # the first penalty, relative to the cost's gradient
    multipliers: Matrix  # before the solve


@kernel
def solve_subproblem(sub: Subproblem) -> int:
    qp, method = sub.run.nlp.qp, sub.method
    if sub.damping:  # the curvature that it offsets falls with the multipliers
        sub.damping *= min(_dual_size(sub) / sub.dual_size, 1.0)
        sub.dual_size, sub.scale = _dual_size(sub), scale_in_units(qp, qp.units)
    sub.in_hessian, qp.max_multiplier = 0.0, _MAX_MULTIPLIER
    if sub.penalty:
        _set_elastic_l1(sub)
    copy(sub.multipliers, qp.y)
    while True:
        _apply_damping(sub)
        status = method.prepare.run()
        if status != Status.OK:
            break
        status = method.solve.run()
        qp.resumes = status == Status.SINGULAR
        if status == Status.OK:
            status = method.find_costates.run()
            break
        copy(qp.y, sub.multipliers)
        if status == Status.INFEASIBLE and not sub.penalty and total_violation(qp) > FEASIBLE:
            _enter_elastic_mode(sub)
        elif status == Status.INFEASIBLE and qp.max_multiplier < MAX_MULTIPLIER:
            qp.max_multiplier = MAX_MULTIPLIER
        elif status == Status.NOT_FINITE or not raise_damping(
            sub, 6.0 if status == Status.SINGULAR else 30.0
        ):
            status = Status.STALLED.value if status == Status.INFEASIBLE else status
            break
    qp.resumes, qp.max_multiplier = False, MAX_MULTIPLIER
    return status


@kernel
def raise_damping(sub: Subproblem, factor: float) -> bool:
    qp = sub.run.nlp.qp
    if not sub.in_hessian:
        sub.dual_size, sub.scale = _dual_size(sub), scale_in_units(qp, qp.units)
    sub.damping = factor * sub.damping or _MIN_DAMPING * sub.scale / qp.b.shape[0]
    return sub.damping < _MAX_DAMPING * max(sub.scale, sub.dual_size, sub.penalty)


@kernel
def damp_to(sub: Subproblem, length: float) -> None:
    """Raise the damping so that the QP's step would have been about `length` times as long."""
    qp, curvature, size = sub.run.nlp.qp, 0.0, 0.0
    nx = qp.x0.size
    for k in range(qp.z.shape[0]):
        for i in range(qp.z.shape[1]):
            step = qp.z[k, i]
            curvature += step * (
                dot(qp.H[k, i], qp.z[k]) + (qp.damping[i - nx] * step if i >= nx else 0)
            )
            if i >= nx or sub.exact_hessian:
                size += (step / qp.units[i]) ** 2
    sub.dual_size = _dual_size(sub)
    if size > 0.0:
        sub.damping += max(sub.damping, abs(curvature) / size * (1.0 / length - 1.0))
    if not sub.damping:
        raise_damping(sub, 1.0)


@kernel
def leave_elastic_mode(sub: Subproblem) -> None:
    sub.penalty = 0.0
    fill(sub.run.nlp.qp.elastic_l1, math.inf)


@kernel
def _dual_size(sub: Subproblem) -> float:
    qp = sub.run.nlp.qp
    return max(
        largest_in_units(qp.q, qp.units), largest_in_units(qp.costates, qp.units)
    ) or scale_in_units(qp, qp.units)


@kernel
def _enter_elastic_mode(sub: Subproblem) -> None:
    """Soften the hard rows, and damp so that the cost cannot steer away from feasibility."""
    qp = sub.run.nlp.qp
    sub.scale = scale_in_units(qp, qp.units)
    sub.penalty = sub.first_penalty = sub.penalty_factor * max(
        largest_in_units(qp.q, qp.units), 1e-3 * sub.scale
    )
    sub.damping = max(sub.damping, _ELASTIC_DAMPING * sub.penalty / qp.b.shape[0])
    sub.dual_size = _dual_size(sub)
    _set_elastic_l1(sub)
    fill(qp.y, 0.0)
    fill(sub.multipliers, 0.0)


@kernel
def _set_elastic_l1(sub: Subproblem) -> None:
    """Penalise a row that is satisfied more than one that is violated already."""
    qp = sub.run.nlp.qp
    for row in range(qp.y.size):
        unit = qp.row_units.flat[row]
        factor = 1.0 if row_excess(qp, row, 0.0) > FEASIBLE * unit else 100.0
        is_hard = qp.l1.flat[row] == math.inf
        qp.elastic_l1.flat[row] = factor * sub.penalty / unit if is_hard else math.inf


@kernel
def _apply_damping(sub: Subproblem) -> None:
    """An exact Hessian can be concave in the states too, so there they are damped as well."""
    qp = sub.run.nlp.qp
    set_damping(sub.run.nlp, sub.run.damping, sub.damping)
    if sub.exact_hessian and sub.damping != sub.in_hessian:
        for i in range(qp.x0.size):
            change = (sub.damping - sub.in_hessian) / qp.units[i] ** 2
            for k in range(1, qp.H.shape[0]):
                qp.H[k, i, i] += change
        sub.in_hessian = sub.damping
