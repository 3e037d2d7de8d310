"""The iteration, globalised by a line search and by Levenberg-Marquardt damping."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Matrix
from nmpc_ros.core.integrators.secant import Secant
from nmpc_ros.core.kernels.dense import add_scaled, all_finite, copy, fill, largest, swap
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.numba_internals import monotonic_seconds
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.stage_qp import QpMethod, check_limits
from nmpc_ros.core.solvers.common.line_search import (
    NEARLY_FULL,
    LineSearch,
    corrects_defects,
    empty_line_search,
    restart,
    restore_feasibility,
    size_in_units,
    take_step,
    total_violation,
)
from nmpc_ros.core.solvers.common.nlp import DIVERGED, over_horizon, pin_initial_state, total_cost
from nmpc_ros.core.solvers.common.optimality import find_gradient, is_solved, optimality_error
from nmpc_ros.core.solvers.common.run import Run
from nmpc_ros.core.solvers.common.units import keep_units
from nmpc_ros.core.solvers.sqp.restarts import (
    centre_guess,
    flatten_guess,
    forget_multipliers,
    perturb_guess,
)
from nmpc_ros.core.solvers.sqp.subproblem import (
    FEASIBLE,
    Subproblem,
    damp_to,
    leave_elastic_mode,
    raise_damping,
    solve_subproblem,
)

_ATTEMPTS = 3  # near the guess
_LONGEST_RETRY = 1000  # iterations
_STALL_INTERVAL = 50  # iterations between checks for a stall; more in a long descent
_RETRY_STEP = 0.5  # in units; limits a retry's steps while it is far from feasible
_NEARLY_FEASIBLE = 1e-3  # units
_MAX_PENALTY_FACTOR = 1e6  # times the first elastic penalty


class _Sqp(Struct):
    run: Run
    sub: Subproblem
    search: LineSearch
    guess: Matrix
    deadline: float
    may_linearize: int  # at a trial point; not with TR1, which would update its Jacobians there
    costates: Matrix

    has_moved: int  # from a point where all was finite
    next_stall_check: int  # an iteration; the next three are from the last check
    cost: float
    violation: float
    error: float

    inexact_jacobians: int
    secant: Secant
    poor_steps: int


def safeguarded_steps(
    run: Run, qp_method: QpMethod, exact_hessian: int, secant: Secant | None
) -> Routine:
    nlp = run.nlp
    sub = Subproblem(
        run=run,
        method=qp_method,
        exact_hessian=exact_hessian,
        multipliers=np.zeros_like(nlp.qp.y),
    )
    sqp = _Sqp(
        run=run,
        sub=sub,
        search=empty_line_search(nlp),
        guess=np.zeros_like(nlp.z),
        costates=np.zeros_like(nlp.qp.costates),
        inexact_jacobians=secant is not None,
        may_linearize=secant is None and nlp.roots is nlp.slopes,
        secant=secant or Secant(),
    )
    return bind(_solve, sqp)


def _solve(sqp: _Sqp) -> int:
    run, nlp = sqp.run, sqp.run.nlp
    sqp.deadline, run.iterations = monotonic_seconds() + run.time_limit, 0
    if not all_finite(nlp.x0):
        return Status.NOT_FINITE.value
    pin_initial_state(nlp)
    copy(sqp.guess, nlp.z)
    status = _iterate(sqp, 0)
    for attempt in range(1, _ATTEMPTS):
        if status <= Status.TIME_LIMIT or check_limits(nlp.qp) == Status.INFEASIBLE:
            return status
        copy(nlp.z, sqp.guess)
        if attempt == _ATTEMPTS - 1:
            flatten_guess(nlp)
        perturb_guess(nlp, attempt)
        status = _iterate(sqp, attempt)
    return status if status <= Status.TIME_LIMIT else _try_distant_start(sqp, status)


@kernel
def _try_distant_start(sqp: _Sqp, failure: int) -> int:
    """A last attempt, far from the guess. Its result is kept only if it improves on `failure`."""
    nlp = sqp.run.nlp
    swap(nlp.z, sqp.guess)
    flatten_guess(nlp)
    centre_guess(nlp)
    perturb_guess(nlp, 1)
    status = _iterate(sqp, 1)
    if status == Status.CONVERGED:
        return status
    if failure == Status.INFEASIBLE and status == Status.STALLED and _is_nearly_feasible(sqp):
        return status
    copy(nlp.z, sqp.guess)
    forget_multipliers(nlp)
    return failure


@kernel
def _is_nearly_feasible(sqp: _Sqp) -> bool:
    return total_violation(sqp.run.nlp.qp) < _NEARLY_FEASIBLE


@kernel
def _iterate(sqp: _Sqp, attempt: int) -> int:
    sqp.sub.damping, sqp.poor_steps = 0.0, 0
    sqp.cost = sqp.violation = sqp.error = math.inf
    sqp.next_stall_check, sqp.has_moved = _STALL_INTERVAL, False
    sqp.sub.penalty_factor = 100.0 ** (attempt + 1)
    restart(sqp.search)
    status, count = Status.OK.value, 0
    while status == Status.OK:
        status = _step(sqp, count, attempt)
        count += 1
    sqp.secant.repair = False
    if sqp.sub.penalty:
        leave_elastic_mode(sqp.sub)
    return status


@kernel
def _step(sqp: _Sqp, count: int, attempt: int) -> int:
    run, sub, nlp = sqp.run, sqp.sub, sqp.run.nlp
    is_linearized = count and sqp.search.has_linearized
    status = Status.OK.value if is_linearized else over_horizon(nlp, nlp.linearize)
    if status != Status.OK:
        return status
    if is_solved(nlp, run.tolerance):
        return Status.CONVERGED.value
    if not count:
        keep_units(nlp, 0.1)
    if run.iterations >= run.max_iterations:
        return Status.ITERATION_LIMIT.value
    if run.iterations and monotonic_seconds() > sqp.deadline:
        return Status.TIME_LIMIT.value
    if count == sqp.next_stall_check:
        sqp.next_stall_check += _STALL_INTERVAL if sub.penalty else max(_STALL_INTERVAL, count // 2)
        if _has_stalled(sqp) or (attempt and count >= _LONGEST_RETRY):
            return _failure(sqp, Status.STALLED.value)
    run.iterations += 1
    status = over_horizon(nlp, nlp.add_curvature) if sub.exact_hessian else Status.OK.value
    copy(sqp.costates, nlp.qp.costates)
    if status == Status.OK:
        status = solve_subproblem(sub)
    if status != Status.OK:
        return _step_back(sqp) if status == Status.NOT_FINITE and sqp.has_moved else status
    is_still = count and not sub.damping and largest(nlp.qp.z) < run.tolerance
    if is_still and is_solved(nlp, run.tolerance):
        return Status.CONVERGED.value  # only the multipliers were off
    is_step_limited = attempt and total_violation(nlp.qp) > 0.1
    length = take_step(
        sqp.search, _RETRY_STEP / attempt if is_step_limited else math.inf, sqp.may_linearize != 0
    )
    sqp.has_moved = length > 0.0
    if largest(nlp.z) > DIVERGED and largest(nlp.z) > DIVERGED * largest(sqp.guess):
        return Status.UNBOUNDED.value
    if not sqp.inexact_jacobians and restore_feasibility(sqp.search, length, sub.penalty):
        leave_elastic_mode(sub)
        sub.damping, sqp.search.has_linearized = 0.0, False
        return Status.OK.value
    if length < 1.0:
        _shorten_multipliers(sqp, length)
    if not (_repair_jacobians(sqp, length) or _adapt_damping(sqp, length)):
        return _failure(sqp, Status.LINE_SEARCH_FAILED.value)
    return _adapt_penalty(sqp, length) if sub.penalty else Status.OK.value


@kernel
def _step_back(sqp: _Sqp) -> int:
    """Back off from a point with no derivative, such as a square root at a bound of 0."""
    nlp = sqp.run.nlp
    for i in range(nlp.z.size):
        nlp.z.flat[i] += 0.1 * (sqp.search.start.flat[i] - nlp.z.flat[i])
    sqp.search.has_linearized = sqp.has_moved = False
    return Status.OK.value


@kernel
def _shorten_multipliers(sqp: _Sqp, length: float) -> None:
    """Shorten the multipliers' step too. Inactive rows stay at zero, for the QP's warm start."""
    qp, before = sqp.run.nlp.qp, sqp.sub.multipliers
    for i in range(qp.costates.size):
        qp.costates.flat[i] += (1.0 - length) * (sqp.costates.flat[i] - qp.costates.flat[i])
    for row in range(qp.y.size):
        if qp.y.flat[row] != 0.0:
            qp.y.flat[row] += (1.0 - length) * (before.flat[row] - qp.y.flat[row])


@kernel
def _failure(sqp: _Sqp, status: int) -> int:
    """Report INFEASIBLE if limits stay violated under a high penalty while the dynamics hold."""
    sub, qp = sqp.sub, sqp.run.nlp.qp
    is_penalty_high = sub.penalty > 1e3 * sub.first_penalty
    obeys_dynamics = size_in_units(qp, qp.b) < 1e-3 * total_violation(qp)
    return Status.INFEASIBLE.value if is_penalty_high and obeys_dynamics else status


@kernel
def _has_stalled(sqp: _Sqp) -> bool:
    """Neither violation, nor error, nor cost has fallen since the last check."""
    nlp = sqp.run.nlp
    find_gradient(nlp)
    cost, violation, error = total_cost(nlp), total_violation(nlp.qp), optimality_error(nlp)
    if sqp.sub.penalty:
        has_gained = violation < 0.9 * sqp.violation
    else:
        has_gained = error < 0.99 * sqp.error or cost < sqp.cost - 1e-7 * abs(cost)
        has_gained |= sqp.violation > FEASIBLE and violation < 0.9 * sqp.violation
    sqp.cost, sqp.error = cost, min(error, sqp.error)
    sqp.violation = violation
    return not has_gained


@kernel
def _adapt_penalty(sqp: _Sqp, length: float) -> int:
    """Raise the elastic penalty if a step barely cuts the violation. End it once limits are met."""
    sub, search, qp = sqp.sub, sqp.search, sqp.run.nlp.qp
    if sub.penalty > 10.0 * sub.first_penalty and _is_nearly_feasible(sqp):
        leave_elastic_mode(sub)
        fill(qp.y, 0.0)  # these and the damping grew with the penalty, and would swamp the cost
        fill(qp.costates, 0.0)
        restart(search)
        sub.damping, search.has_linearized = 0.0, False
    elif search.remaining <= 0.1 * FEASIBLE * sub.penalty:
        if length == 1.0:
            leave_elastic_mode(sub)
    elif search.predicted < 0.1 * search.remaining:
        if sub.penalty < _MAX_PENALTY_FACTOR * sub.first_penalty:
            sub.penalty *= 10.0
            fill(search.merits, -math.inf)
        elif search.predicted < 1e-6 * search.remaining and size_in_units(qp, qp.b) < FEASIBLE:
            return Status.INFEASIBLE.value
    return Status.OK.value


@kernel
def _repair_jacobians(sqp: _Sqp, length: float) -> bool:
    """After a poor step, improve inexact Jacobians first. Returns False if damping is next.

    If the line search took no step, take a tiny one, so that the update has something to use.
    """
    nlp = sqp.run.nlp
    if not sqp.inexact_jacobians:
        return False
    is_poor = length == 0.0 or sqp.search.gain < 0.1
    sqp.secant.repair = is_poor or length < 1.0
    sqp.poor_steps = sqp.poor_steps + 1 if is_poor else 0
    if length == 0.0:
        add_scaled(nlp.z, min(1e-6 / largest(nlp.qp.z), 0.1), nlp.qp.z)
    elif not is_poor:
        sqp.sub.damping *= 0.9
    return bool(sqp.poor_steps % (2 * nlp.z.shape[1] if length == 0.0 else 4))


@kernel
def _adapt_damping(sqp: _Sqp, length: float) -> bool:
    sub, gain = sqp.sub, sqp.search.gain
    if 0.0 < length < NEARLY_FULL and corrects_defects(sqp.search):
        return True
    # A Newton step may raise the merit and still be good. A Gauss-Newton step that does so has
    # missed curvature, and would go on overshooting.
    if length == 0.0 or (gain < 0.1 and not sub.exact_hessian):
        return raise_damping(sub, 8.0)
    if length < 0.3:
        damp_to(sub, length)
    elif length >= NEARLY_FULL and (gain > 0.6 or sub.exact_hessian):
        sub.damping *= 0.2
    return True
