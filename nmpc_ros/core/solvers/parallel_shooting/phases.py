"""The two phases of parallel shooting.

Phase 1 takes full steps from m guesses at once. When that stops paying, phase 2 tries step sizes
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
from nmpc_ros.core.solvers.common.line_search import LineSearch, price_defects, price_rows, restart
from nmpc_ros.core.solvers.common.nlp import over_horizon
from nmpc_ros.core.solvers.common.optimality import SLACK, is_solved
from nmpc_ros.core.solvers.common.run import status_after_iteration
from nmpc_ros.core.solvers.parallel_shooting.candidates import SCATTER, STEP, Field

_ALIKE = 1e-4  # for triggers (13b) and (13c)
_LEAST_DAMPING, _MOST_DAMPING, _ELASTIC_PRICE = 1e-4, 1e10, 1e3  # times the cost's scale


class Shooting(Struct):
    field: Field
    count: int  # m, and the base's row
    each: Routine  # over the candidates
    search: LineSearch  # for its prices
    scale: float
    last_residuals: Vector
    last_steps: Tensor
    merits: Vector
    longest: float  # of the step sizes being tried
    second_phase_from: int  # the iteration; zero if it never began


def shoot(shooting: Shooting) -> int:
    field, run, nlp = shooting.field, shooting.field.run, shooting.field.run.nlp
    deadline = monotonic_seconds() + run.time_limit
    run.iterations = shooting.second_phase_from = 0
    copy(nlp.z[0][: nlp.x0.size], nlp.x0)
    status = over_horizon(nlp, nlp.linearize) if all_finite(nlp.x0) else Status.NOT_FINITE.value
    shooting.scale = cost_scale(nlp.qp)
    field.task, field.damping, field.price = SCATTER, 0.0, math.inf
    _spread(shooting, 0.0)
    fill(shooting.last_residuals, math.inf)
    fill(shooting.last_steps, 0.0)
    restart(shooting.search)
    while status == Status.OK:
        run.iterations += 1
        shooting.each.run(0, shooting.count)
        field.task = STEP
        status = status_after_iteration(run, _coordinate(shooting), deadline)
    return status


@kernel
def _coordinate(shooting: Shooting) -> int:
    field, run = shooting.field, shooting.field.run
    best = _choose(shooting)
    if best < 0:
        return _recover(shooting)
    _make_base(shooting, best)
    if field.residuals[best] < run.tolerance and _is_solved(shooting, best):
        return Status.CONVERGED.value
    if field.price < math.inf and largest(field.steps[best]) < run.tolerance:
        return Status.INFEASIBLE.value
    if not shooting.second_phase_from and _first_phase_is_over(shooting):
        shooting.second_phase_from = run.iterations
    if shooting.second_phase_from:
        _spread(shooting, min(1.0, shooting.count * shooting.longest) or 1.0)
    else:
        copy(shooting.last_residuals, field.residuals)
        copy(shooting.last_steps, field.steps)
        add_scaled(field.plans, 1.0, field.steps)
    return Status.OK.value


@kernel
def _is_solved(shooting: Shooting, j: int) -> bool:
    """Try the candidate's step, since a residual says little where the cost is small."""
    field, run, nlp = shooting.field, shooting.field.run, shooting.field.run.nlp
    add_scaled(nlp.z, 1.0, field.steps[j])
    copy(nlp.qp.costates, field.costates[j])
    if over_horizon(nlp, nlp.linearize) == Status.OK and is_solved(nlp, SLACK * run.tolerance):
        return True
    _make_base(shooting, j)
    return False


@kernel
def _first_phase_is_over(shooting: Shooting) -> bool:
    """A residual has grown (13a), the trajectories have met (13b), or all are in a loop (13c)."""
    field, have_met, are_looping = shooting.field, True, True
    for j in range(shooting.count):
        if field.residuals[j] == math.inf or field.residuals[j] > shooting.last_residuals[j]:
            return True
        near, back = _ALIKE * (1.0 + largest(field.plans[j])), _ALIKE * largest(field.steps[j])
        for i in range(field.plans[j].size):
            have_met &= abs(field.plans[j].flat[i] - field.plans[0].flat[i]) <= near
            are_looping &= abs(field.steps[j].flat[i] + shooting.last_steps[j].flat[i]) <= back
    return have_met or are_looping


@kernel
def _choose(shooting: Shooting) -> int:
    """The candidate with the least residual, of those that may be taken; -1 if there is none."""
    field, merits, base = shooting.field, shooting.merits, shooting.count
    lowest, enough, rounding = 0, math.inf, 0.0
    if shooting.longest > 0.0:
        _find_merits(shooting)
        for j in range(base):
            lowest = j if merits[j] < merits[lowest] else lowest
        rounding = 1e-12 * (abs(merits[base]) + largest(shooting.search.defect_prices))
        enough = min(merits[base], 0.5 * (merits[base] + merits[lowest])) + rounding
    best = -1
    for j in range(base):
        is_allowed = field.residuals[j] < math.inf and (enough == math.inf or merits[j] <= enough)
        if is_allowed and (best < 0 or field.residuals[j] < field.residuals[best]):
            best = j
    if shooting.longest > 0.0 and best >= 0:
        is_measurable = merits[base] - merits[lowest] > 100 * rounding
        length = shooting.longest * (1 + (lowest if is_measurable else best)) / base
        if length == 1.0:
            field.damping *= 0.5
        elif length < 0.3 and (is_measurable or field.residuals[best] > field.residuals[base]):
            field.damping = max(3.0 * field.damping, _LEAST_DAMPING * shooting.scale)
    return best


@kernel
def _find_merits(shooting: Shooting) -> None:
    field, search, base = shooting.field, shooting.search, shooting.count
    pull = largest(field.costates[base])
    price_defects(search, field.costates[base], pull)
    price_rows(search, field.multipliers[base], pull)
    for j in range(base + 1):
        merit = field.costs[j] + dot(search.row_prices, field.excesses[j])
        for i in range(search.defect_prices.size):
            merit += search.defect_prices.flat[i] * abs(field.defects[j].flat[i])
        shooting.merits[j] = merit if field.residuals[j] < math.inf else math.inf


@kernel
def _make_base(shooting: Shooting, j: int) -> None:
    field, nlp, base = shooting.field, shooting.field.run.nlp, shooting.count
    copy(nlp.z, field.plans[j])
    copy(nlp.qp.y, field.multipliers[j])
    if field.shares_slopes:
        copy(nlp.slopes, field.slopes[j])
    for rows in (field.steps, field.multipliers, field.defects, field.excesses, field.costates):
        copy(rows[base], rows[j])
    field.costs[base], field.residuals[base] = field.costs[j], field.residuals[j]


@kernel
def _spread(shooting: Shooting, longest: float) -> None:
    field, nlp, base = shooting.field, shooting.field.run.nlp, shooting.count
    shooting.longest = longest
    for j in range(base):
        copy(field.plans[j], nlp.z)
        copy(field.multipliers[j], nlp.qp.y)
        copy(field.slopes[j], nlp.slopes)
        if longest > 0.0:
            add_scaled(field.plans[j], longest * (j + 1) / base, field.steps[base])


@kernel
def _recover(shooting: Shooting) -> int:
    """No candidate can be taken. Try shorter steps; then price the limits, or damp the QP."""
    field, status = shooting.field, int(shooting.field.statuses[0])
    if status == Status.INFEASIBLE and field.price == math.inf:
        field.price = _ELASTIC_PRICE * max(shooting.scale, 1.0)
    elif shooting.longest > 1e-3:
        _spread(shooting, shooting.longest / (shooting.count + 1))
        return Status.OK.value
    else:
        field.damping = max(8.0 * field.damping, _LEAST_DAMPING * shooting.scale)
        if field.damping > _MOST_DAMPING * max(shooting.scale, 1.0):
            return status if status != Status.OK else Status.LINE_SEARCH_FAILED.value
    _spread(shooting, 0.0)
    return Status.OK.value
