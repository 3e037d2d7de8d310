"""The QP of one iteration, made solvable: damped until it is convex, elastic if limits conflict."""

from __future__ import annotations

import math

from nmpc_ros.core.arrays import Matrix
from nmpc_ros.core.kernels.dense import copy, dot, fill
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.stage_qp import MOST_MULTIPLIER, QpMethod, scale_in_units
from nmpc_ros.core.solvers.common.line_search import total_violation
from nmpc_ros.core.solvers.common.nlp import row_excess, set_damping
from nmpc_ros.core.solvers.common.optimality import largest_in_units
from nmpc_ros.core.solvers.common.run import Run

FEASIBLE = 1e-6  # in units
_LEAST_DAMPING, _MOST_DAMPING = 3e-3, 1e10  # times the cost's scale
_MOST_MULTIPLIER = 1e4  # likewise; limits that need more are met sooner by way of an elastic QP
_ELASTIC_DAMPING = 0.2  # times the price


class Subproblem(Struct):
    run: Run
    method: QpMethod
    exact_hessian: int
    damping: float  # a step of one unit, in one variable at one stage, costs half of this
    in_hessian: float  # as much of it as the states' diagonal holds
    pull: float  # the multipliers' size when it was chosen
    scale: float  # of the cost, without it
    price: float  # of a unit of violation; zero while the limits are hard
    first_price: float
    dearness: float  # the first price, over the cost's slope
    multipliers: Matrix  # before the solve


@kernel
def solve_subproblem(sub: Subproblem) -> int:
    qp, method = sub.run.nlp.qp, sub.method
    if sub.damping:  # the curvature that it answers falls with the multipliers
        sub.damping *= min(_pull(sub) / sub.pull, 1.0)
        sub.pull, sub.scale = _pull(sub), scale_in_units(qp, qp.units)
    sub.in_hessian, qp.most_multiplier = 0.0, _MOST_MULTIPLIER
    if sub.price:
        _set_prices(sub)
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
        if status == Status.INFEASIBLE and not sub.price and total_violation(qp) > FEASIBLE:
            _make_elastic(sub)
        elif status == Status.INFEASIBLE and qp.most_multiplier < MOST_MULTIPLIER:
            qp.most_multiplier = MOST_MULTIPLIER
        elif status == Status.NOT_FINITE or not raise_damping(
            sub, 6.0 if status == Status.SINGULAR else 30.0
        ):
            status = Status.STALLED.value if status == Status.INFEASIBLE else status
            break
    qp.resumes, qp.most_multiplier = False, MOST_MULTIPLIER
    return status


@kernel
def raise_damping(sub: Subproblem, factor: float) -> bool:
    qp = sub.run.nlp.qp
    if not sub.in_hessian:
        sub.pull, sub.scale = _pull(sub), scale_in_units(qp, qp.units)
    sub.damping = factor * sub.damping or _LEAST_DAMPING * sub.scale / qp.b.shape[0]
    return sub.damping < _MOST_DAMPING * max(sub.scale, sub.pull, sub.price)


@kernel
def damp_to(sub: Subproblem, length: float) -> None:
    """So that the QP's step would have been about `length` times as long."""
    qp, bend, size = sub.run.nlp.qp, 0.0, 0.0
    nx = qp.x0.size
    for k in range(qp.z.shape[0]):
        for i in range(qp.z.shape[1]):
            step = qp.z[k, i]
            bend += step * (
                dot(qp.H[k, i], qp.z[k]) + (qp.damping[i - nx] * step if i >= nx else 0)
            )
            if i >= nx or sub.exact_hessian:
                size += (step / qp.units[i]) ** 2
    sub.pull = _pull(sub)
    if size > 0.0:
        sub.damping += max(sub.damping, abs(bend) / size * (1.0 / length - 1.0))
    if not sub.damping:
        raise_damping(sub, 1.0)


@kernel
def harden(sub: Subproblem) -> None:
    sub.price = 0.0
    fill(sub.run.nlp.qp.prices, math.inf)


@kernel
def _pull(sub: Subproblem) -> float:
    qp = sub.run.nlp.qp
    return max(
        largest_in_units(qp.q, qp.units), largest_in_units(qp.costates, qp.units)
    ) or scale_in_units(qp, qp.units)


@kernel
def _make_elastic(sub: Subproblem) -> None:
    """With damping: else the cost alone shapes the step, and may shut the way to the limits."""
    qp = sub.run.nlp.qp
    sub.scale = scale_in_units(qp, qp.units)
    sub.price = sub.first_price = sub.dearness * max(
        largest_in_units(qp.q, qp.units), 1e-3 * sub.scale
    )
    sub.damping = max(sub.damping, _ELASTIC_DAMPING * sub.price / qp.b.shape[0])
    sub.pull = _pull(sub)
    _set_prices(sub)
    fill(qp.y, 0.0)
    fill(sub.multipliers, 0.0)


@kernel
def _set_prices(sub: Subproblem) -> None:
    """A limit that holds is dearer to break than one that is broken already."""
    qp = sub.run.nlp.qp
    for row in range(qp.y.size):
        unit = qp.row_units.flat[row]
        factor = 1.0 if row_excess(qp, row, 0.0) > FEASIBLE * unit else 100.0
        is_hard = qp.l1.flat[row] == math.inf
        qp.prices.flat[row] = factor * sub.price / unit if is_hard else math.inf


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
