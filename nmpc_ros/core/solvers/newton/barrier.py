"""Newton's method on the KKT conditions of a barrier problem, with a line search.

The barrier μ falls whenever the conditions for the present one nearly hold. The merit function is
the barrier problem's cost plus the penalised defects of the dynamics and of the slacks.
"""

from __future__ import annotations

import math

from nmpc_ros.core.kernels.dense import all_finite, copy, fill, largest
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.numba_internals import monotonic_seconds
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.kkt import Kkt
from nmpc_ros.core.qp.common.slacks import (
    LAMBDA,
    NU,
    SOFT,
    E,
    S,
    Slacks,
    empty_slacks,
    find_slack_steps,
    multipliers_exceed,
    set_targets,
    set_weights,
    start_slacks,
)
from nmpc_ros.core.qp.common.stage_qp import check_limits, cost_scale
from nmpc_ros.core.solvers.common.line_search import corrects_defects, restore_feasibility
from nmpc_ros.core.solvers.common.nlp import DIVERGED, over_horizon, set_damping
from nmpc_ros.core.solvers.common.optimality import (
    TOLERANCE_FACTOR,
    find_gradient,
    is_solved,
    multiplier_unit,
    small_cost_factor,
)
from nmpc_ros.core.solvers.common.run import Run
from nmpc_ros.core.solvers.newton.barrier_search import (
    BarrierSearch,
    empty_barrier_search,
    search_line,
)

# Relative to the cost's scale:
_COLD_BARRIER, _WARM_BARRIER = 1e-2, 1e-6
_MIN_DAMPING, _MAX_DAMPING = 1e-4, 1e10
_INFEASIBLE = 1e8
_MAX_WARM_ITERATIONS = 25


class Barrier(Struct):
    run: Run
    slacks: Slacks
    search: BarrierSearch
    newton_step: Routine  # solves the KKT system; `first` says that the last step did poorly
    exact_hessian: int
    mu: float
    error: float  # in the optimality conditions
    did_poorly: int
    extra_damping: float
    unit: float  # of gradients; under 1 where the cost is small


def empty_barrier(run: Run, kkt: Kkt, newton_step: Routine, exact_hessian: bool) -> Barrier:
    slacks = empty_slacks(kkt)
    return Barrier(
        run=run,
        slacks=slacks,
        search=empty_barrier_search(run.nlp, slacks),
        newton_step=newton_step,
        exact_hessian=exact_hessian,
    )


def solve_with_barrier(barrier: Barrier) -> int:
    run, nlp, slacks = barrier.run, barrier.run.nlp, barrier.slacks
    run.iterations = 0
    if not all_finite(nlp.x0):
        return Status.NOT_FINITE
    copy(nlp.z[0][: nlp.x0.size], nlp.x0)
    fill(nlp.qp.x0, 0.0)
    status = _iterate(barrier, monotonic_seconds() + run.time_limit)
    slacks.warm = status == Status.CONVERGED
    return status


@kernel
def _iterate(barrier: Barrier, deadline: float) -> int:
    run, nlp, slacks, qp = barrier.run, barrier.run.nlp, barrier.slacks, barrier.run.nlp.qp
    must_start = True
    while True:
        status = over_horizon(nlp, nlp.linearize)
        if status == Status.OK:
            status = check_limits(qp)
        if status != Status.OK:
            return status
        if slacks.warm and run.iterations == _MAX_WARM_ITERATIONS:
            slacks.warm, must_start = False, True
        if must_start:
            _start(barrier)
            must_start = False
        if _lower_barrier(barrier):
            return Status.CONVERGED.value
        if multipliers_exceed(slacks, _INFEASIBLE):
            return Status.INFEASIBLE.value
        if largest(nlp.z) > DIVERGED:
            return Status.UNBOUNDED.value
        if run.iterations >= run.max_iterations:
            return Status.ITERATION_LIMIT.value
        if run.iterations and monotonic_seconds() > deadline:
            return Status.TIME_LIMIT.value
        run.iterations += 1
        status = over_horizon(nlp, nlp.add_curvature) if barrier.exact_hessian else Status.OK.value
        if status == Status.OK:
            status = _find_step(barrier)
        if status == Status.OK:
            length = search_line(barrier.search, barrier.mu)
            barrier.did_poorly = length < 1.0
            if restore_feasibility(barrier.search.line, length, math.inf):
                slacks.warm, must_start = False, True
            elif length == 1.0:
                barrier.extra_damping *= 0.25
            elif length > 0.0 and corrects_defects(barrier.search.line):
                continue
            elif length < 0.3 and not _raise_damping(barrier):
                status = Status.LINE_SEARCH_FAILED.value
        if status != Status.OK:
            is_infeasible = multipliers_exceed(slacks, 1e-4 * _INFEASIBLE)
            return Status.INFEASIBLE.value if is_infeasible else status


@kernel
def _start(barrier: Barrier) -> None:
    slacks = barrier.slacks
    slacks.scale = cost_scale(slacks.kkt.qp)
    barrier.mu = (_WARM_BARRIER if slacks.warm else _COLD_BARRIER) * slacks.scale
    barrier.extra_damping, barrier.error, barrier.did_poorly = 0.0, math.inf, False
    barrier.unit = small_cost_factor(barrier.run.nlp)
    start_slacks(slacks, barrier.mu)
    barrier.search.is_new = True


@kernel
def _lower_barrier(barrier: Barrier) -> bool:
    """Lower μ if its barrier problem is nearly solved. Returns whether the true problem is."""
    slacks, qp, tolerance = barrier.slacks, barrier.slacks.kkt.qp, barrier.run.tolerance
    fill(qp.y, 0.0)
    defect, imbalance, most, least = largest(qp.b), 0.0, 0.0, math.inf
    for i in range(slacks.count):
        now, row = slacks.now[i], slacks.row[i]
        qp.y.flat[row] += slacks.sign[i] * now[LAMBDA]
        defect = max(defect, abs(now[S] - now[E] - slacks.limit[i]))
        for j in range(0, 2 * slacks.kind[i], 2):
            most, least = max(most, now[j] * now[j + 1]), min(least, now[j] * now[j + 1])
        if slacks.kind[i] == SOFT:
            penalty_slope = qp.l1.flat[row] + 2.0 * qp.l2.flat[row] * now[E]
            imbalance = max(imbalance, abs(penalty_slope - now[LAMBDA] - now[NU]))
    unit = barrier.unit * multiplier_unit(qp)
    find_gradient(barrier.run.nlp)
    error = max(max(largest(barrier.run.nlp.scratch), imbalance) / unit, defect)
    if max(error, most / unit) <= tolerance:
        if is_solved(barrier.run.nlp, TOLERANCE_FACTOR * tolerance, True):
            return True
        barrier.unit *= 0.1
    barrier.did_poorly |= error > 0.7 * barrier.error and error * unit > barrier.mu
    barrier.error = error
    floor = 0.1 * tolerance * unit
    if (
        max(error * min(unit, slacks.scale), most - barrier.mu, barrier.mu - least)
        <= 10 * barrier.mu
    ):
        share = barrier.mu / slacks.scale
        barrier.mu = max(min(0.2, math.sqrt(share)) * barrier.mu, floor)
        barrier.search.is_new = True
    return False


@kernel
def _find_step(barrier: Barrier) -> int:
    slacks = barrier.slacks
    set_weights(slacks)
    set_targets(slacks, barrier.mu, 0.0)
    copy(barrier.search.costates, slacks.kkt.qp.costates)
    while True:
        set_damping(barrier.run.nlp, barrier.run.damping + barrier.extra_damping)
        status = barrier.newton_step.run(barrier.did_poorly, 0)
        if status != Status.SINGULAR or not _raise_damping(barrier):
            find_slack_steps(slacks)
            return status


@kernel
def _raise_damping(barrier: Barrier) -> bool:
    scale = barrier.slacks.scale
    barrier.extra_damping = max(8.0 * barrier.extra_damping, _MIN_DAMPING * scale)
    return barrier.extra_damping < _MAX_DAMPING * max(scale, 1.0)
