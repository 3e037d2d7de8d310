"""The two phases of parallel shooting.

Phase 1 takes full steps from m guesses at once. When that stops helping, phase 2 tries step sizes
j/m from the candidate with the least residual. A residual can fall while the plan gets worse, so
here a candidate must also lower the merit function; if none does, the steps shrink.
"""

from __future__ import annotations

import math

from nmpc_ros.core.arrays import Tensor, Vector
from nmpc_ros.core.kernels.dense import add_scaled, all_finite, copy, dot, fill, largest
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.numba_internals import monotonic_seconds
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.stage_qp import cost_scale
from nmpc_ros.core.solvers.common.line_search import (
    LineSearch,
    restart,
    update_defect_penalties,
    update_row_penalties,
)
from nmpc_ros.core.solvers.common.nlp import over_horizon
from nmpc_ros.core.solvers.common.optimality import TOLERANCE_FACTOR, is_solved
from nmpc_ros.core.solvers.common.run import status_after_iteration
from nmpc_ros.core.solvers.parallel_shooting.candidates import SCATTER, STEP, CandidateSet

_ALIKE = 1e-4  # for triggers (13b) and (13c)
_MIN_DAMPING, _MAX_DAMPING, _ELASTIC_L1 = 1e-4, 1e10, 1e3  # times the cost's scale


class Shooting(Struct):
    shared: CandidateSet
    count: int  # m, and the base's row
    each: Routine  # over the candidates
    search: LineSearch  # only its merit penalties are used
    scale: float
    last_residuals: Vector
    last_steps: Tensor
    merits: Vector
    longest: float  # of the step sizes being tried
    second_phase_from: int  # the iteration; zero if it never began


def shoot(shooting: Shooting) -> int:
    shared, run, nlp = shooting.shared, shooting.shared.run, shooting.shared.run.nlp
    deadline = monotonic_seconds() + run.time_limit
    run.iterations = shooting.second_phase_from = 0
    copy(nlp.z[0][: nlp.x0.size], nlp.x0)
    status = over_horizon(nlp, nlp.linearize) if all_finite(nlp.x0) else Status.NOT_FINITE.value
    shooting.scale = cost_scale(nlp.qp)
    shared.task, shared.damping, shared.elastic_l1 = SCATTER, 0.0, math.inf
    _spread(shooting, 0.0)
    fill(shooting.last_residuals, math.inf)
    fill(shooting.last_steps, 0.0)
    restart(shooting.search)
    while status == Status.OK:
        run.iterations += 1
        shooting.each.run(0, shooting.count)
        shared.task = STEP
        status = status_after_iteration(run, _coordinate(shooting), deadline)
    return status


@kernel
def _coordinate(shooting: Shooting) -> int:
    shared, run = shooting.shared, shooting.shared.run
    best = _choose(shooting)
    if best < 0:
        return _recover(shooting)
    _make_base(shooting, best)
    if shared.residuals[best] < run.tolerance and _is_solved(shooting, best):
        return Status.CONVERGED.value
    if shared.elastic_l1 < math.inf and largest(shared.steps[best]) < run.tolerance:
        return Status.INFEASIBLE.value
    if not shooting.second_phase_from and _first_phase_is_over(shooting):
        shooting.second_phase_from = run.iterations
    if shooting.second_phase_from:
        _spread(shooting, min(1.0, shooting.count * shooting.longest) or 1.0)
    else:
        copy(shooting.last_residuals, shared.residuals)
        copy(shooting.last_steps, shared.steps)
        add_scaled(shared.plans, 1.0, shared.steps)
    return Status.OK.value


@kernel
def _is_solved(shooting: Shooting, j: int) -> bool:
    """Try the candidate's step, since a residual says little where the cost is small."""
    shared, run, nlp = shooting.shared, shooting.shared.run, shooting.shared.run.nlp
    add_scaled(nlp.z, 1.0, shared.steps[j])
    copy(nlp.qp.costates, shared.costates[j])
    if over_horizon(nlp, nlp.linearize) == Status.OK and is_solved(
        nlp, TOLERANCE_FACTOR * run.tolerance
    ):
        return True
    _make_base(shooting, j)
    return False


@kernel
def _first_phase_is_over(shooting: Shooting) -> bool:
    """A residual has grown (13a), the trajectories have met (13b), or all are cycling (13c)."""
    shared, have_met, are_cycling = shooting.shared, True, True
    for j in range(shooting.count):
        if shared.residuals[j] == math.inf or shared.residuals[j] > shooting.last_residuals[j]:
            return True
        near, back = _ALIKE * (1.0 + largest(shared.plans[j])), _ALIKE * largest(shared.steps[j])
        for i in range(shared.plans[j].size):
            have_met &= abs(shared.plans[j].flat[i] - shared.plans[0].flat[i]) <= near
            are_cycling &= abs(shared.steps[j].flat[i] + shooting.last_steps[j].flat[i]) <= back
    return have_met or are_cycling


@kernel
def _choose(shooting: Shooting) -> int:
    """The candidate with the least residual, of those that may be taken; -1 if there is none."""
    shared, merits, base = shooting.shared, shooting.merits, shooting.count
    lowest, enough, rounding = 0, math.inf, 0.0
    if shooting.longest > 0.0:
        _find_merits(shooting)
        for j in range(base):
            lowest = j if merits[j] < merits[lowest] else lowest
        rounding = 1e-12 * (abs(merits[base]) + largest(shooting.search.defect_penalties))
        enough = min(merits[base], 0.5 * (merits[base] + merits[lowest])) + rounding
    best = -1
    for j in range(base):
        is_allowed = shared.residuals[j] < math.inf and (enough == math.inf or merits[j] <= enough)
        if is_allowed and (best < 0 or shared.residuals[j] < shared.residuals[best]):
            best = j
    if shooting.longest > 0.0 and best >= 0:
        is_measurable = merits[base] - merits[lowest] > 100 * rounding
        length = shooting.longest * (1 + (lowest if is_measurable else best)) / base
        if length == 1.0:
            shared.damping *= 0.5
        elif length < 0.3 and (is_measurable or shared.residuals[best] > shared.residuals[base]):
            shared.damping = max(3.0 * shared.damping, _MIN_DAMPING * shooting.scale)
    return best


@kernel
def _find_merits(shooting: Shooting) -> None:
    shared, search, base = shooting.shared, shooting.search, shooting.count
    dual_size = largest(shared.costates[base])
    update_defect_penalties(search, shared.costates[base], dual_size)
    update_row_penalties(search, shared.multipliers[base], dual_size)
    for j in range(base + 1):
        merit = shared.costs[j] + dot(search.row_penalties, shared.excesses[j])
        for i in range(search.defect_penalties.size):
            merit += search.defect_penalties.flat[i] * abs(shared.defects[j].flat[i])
        shooting.merits[j] = merit if shared.residuals[j] < math.inf else math.inf


@kernel
def _make_base(shooting: Shooting, j: int) -> None:
    shared, nlp, base = shooting.shared, shooting.shared.run.nlp, shooting.count
    copy(nlp.z, shared.plans[j])
    copy(nlp.qp.y, shared.multipliers[j])
    if shared.shares_slopes:
        copy(nlp.slopes, shared.slopes[j])
    for rows in (
        shared.steps,
        shared.multipliers,
        shared.defects,
        shared.excesses,
        shared.costates,
    ):
        copy(rows[base], rows[j])
    shared.costs[base], shared.residuals[base] = shared.costs[j], shared.residuals[j]


@kernel
def _spread(shooting: Shooting, longest: float) -> None:
    shared, nlp, base = shooting.shared, shooting.shared.run.nlp, shooting.count
    shooting.longest = longest
    for j in range(base):
        copy(shared.plans[j], nlp.z)
        copy(shared.multipliers[j], nlp.qp.y)
        copy(shared.slopes[j], nlp.slopes)
        if longest > 0.0:
            add_scaled(shared.plans[j], longest * (j + 1) / base, shared.steps[base])


@kernel
def _recover(shooting: Shooting) -> int:
    """No candidate can be taken. Try shorter steps; then soften the limits, or damp the QP."""
    shared, status = shooting.shared, int(shooting.shared.statuses[0])
    if status == Status.INFEASIBLE and shared.elastic_l1 == math.inf:
        shared.elastic_l1 = _ELASTIC_L1 * max(shooting.scale, 1.0)
    elif shooting.longest > 1e-3:
        _spread(shooting, shooting.longest / (shooting.count + 1))
        return Status.OK.value
    else:
        shared.damping = max(8.0 * shared.damping, _MIN_DAMPING * shooting.scale)
        if shared.damping > _MAX_DAMPING * max(shooting.scale, 1.0):
            return status if status != Status.OK else Status.LINE_SEARCH_FAILED.value
    _spread(shooting, 0.0)
    return Status.OK.value
