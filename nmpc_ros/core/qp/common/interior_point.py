"""Mehrotra's predictor-corrector method, on any solver of the KKT system."""

from __future__ import annotations

from nmpc_ros.core.kernels.dense import all_finite, fill
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.slacks import (
    EQUALITY,
    LAMBDA,
    NU,
    SOFT,
    E,
    S,
    Slacks,
    advance,
    find_slack_steps,
    gap_after,
    longest_step,
    multipliers_exceed,
    set_targets,
    set_weights,
    start_slacks,
)
from nmpc_ros.core.qp.common.stage_qp import l1_of, row_resolution

_MAX_ITERATIONS, _MAX_WARM_ITERATIONS = 50, 15
_FEASIBILITY, _MAX_RELAXATION = 1e-9, 1e3
_GAP = 1e-12  # this and the next two are relative to the cost's scale
_WARM_GAP = 1e-6
_LARGE_MULTIPLIER = 1e4  # a failure with a multiplier this large counts as infeasibility
_TO_BOUNDARY = 0.995


def solve_interior_point(slacks: Slacks) -> int:
    kkt, qp = slacks.kkt, slacks.kkt.qp
    if not (qp.resumes and slacks.count):  # z is not part of the iterate, so H may change under it
        start_slacks(slacks, (_WARM_GAP if slacks.warm else 0.1) * slacks.scale)
    status: int = Status.QP_ITERATION_LIMIT.value
    relaxation = 1.0
    for iteration in range(_MAX_WARM_ITERATIONS if slacks.warm else _MAX_ITERATIONS):
        qp.iterations += 1
        set_weights(slacks)
        failure = kkt.factorize.run()
        if failure == Status.OK:
            failure = _newton_step(slacks, 0.0, 0.0)
            failure = failure if all_finite(qp.z) else Status.NOT_FINITE.value
        if failure == Status.NOT_FINITE and not iteration:
            return failure
        if failure != Status.OK:  # after the first iteration, a NaN is not the data's fault
            status = status if failure == Status.NOT_FINITE else failure
            break
        if _full_step_is_optimal(slacks, relaxation * _FEASIBILITY):
            _store_multipliers(slacks)
            return Status.OK
        if _correct_and_advance(slacks) < _GAP * slacks.scale:  # only rounding errors remain
            relaxation = min(4.0 * relaxation, _MAX_RELAXATION)
        if multipliers_exceed(slacks, qp.max_multiplier):
            return Status.INFEASIBLE
    return Status.INFEASIBLE if multipliers_exceed(slacks, _LARGE_MULTIPLIER) else status


@kernel
def _correct_and_advance(slacks: Slacks) -> float:
    """Take the corrector step, with separate primal and dual lengths. Returns the previous gap."""
    gap, least = gap_after(slacks, 0.0, 0.0), 0.01 * _GAP * slacks.scale
    predicted = gap_after(slacks, longest_step(slacks, S, 1.0), longest_step(slacks, LAMBDA, 1.0))
    centre = max(gap * min(predicted / gap, 1.0) ** 3, least) if gap > 0.0 else 0.0
    _newton_step(slacks, centre, 1.0)
    primal, dual = longest_step(slacks, S, _TO_BOUNDARY), longest_step(slacks, LAMBDA, _TO_BOUNDARY)
    if min(primal, dual) < 0.1:  # the second-order term misleads when the step is cut this short
        _newton_step(slacks, max(centre, 0.3 * gap), 0.0)
        primal = longest_step(slacks, S, _TO_BOUNDARY)
        dual = longest_step(slacks, LAMBDA, _TO_BOUNDARY)
    advance(slacks, primal, dual, max(gap, _FEASIBILITY * slacks.scale))
    return gap


@kernel
def _newton_step(slacks: Slacks, centre: float, correction: float) -> int:
    set_targets(slacks, centre, correction)
    slacks.kkt.backward.run()
    status = slacks.kkt.forward.run()
    find_slack_steps(slacks)
    return status


@kernel
def _full_step_is_optimal(slacks: Slacks, tolerance: float) -> bool:
    """z⁺ is stationary and obeys the dynamics, so check only feasibility and complementarity."""
    qp = slacks.kkt.qp
    for i in range(slacks.count):
        lam = slacks.now[i, LAMBDA] + slacks.step[i, LAMBDA]
        e = slacks.now[i, E] + slacks.step[i, E]
        slack = slacks.limit[i] + e - slacks.sign[i] * qp.rows.flat[slacks.row[i]]
        primal_tolerance = tolerance * (row_resolution(qp, slacks.row[i]) + abs(slacks.limit[i]))
        dual_tolerance = tolerance * slacks.scale / slacks.unit[i]
        if slacks.kind[i] == EQUALITY:
            if abs(slack) > primal_tolerance:
                return False
        elif not _complementary(slack / primal_tolerance, lam / dual_tolerance):
            return False
        nu = slacks.now[i, NU] + slacks.step[i, NU]
        if slacks.kind[i] == SOFT and not _complementary(e / primal_tolerance, nu / dual_tolerance):
            return False
    return True


@kernel
def _complementary(primal: float, dual: float) -> bool:
    """Whether a pair is complementary. Each is given as a multiple of its tolerance."""
    smaller = min(primal, dual)
    return smaller > -1.0 and (smaller < 1.0 or primal * dual < _GAP / _FEASIBILITY**2)


@kernel
def _store_multipliers(slacks: Slacks) -> None:
    """Store the multipliers, with exact zeros for inactive rows, as the next warm start."""
    qp = slacks.kkt.qp
    fill(qp.y, 0.0)
    for i in range(slacks.count):
        end = slacks.step[i]
        for j in range(4):
            end[j] += slacks.now[i, j]
        lam, weight = end[LAMBDA], slacks.scale / slacks.unit[i] ** 2
        if slacks.kind[i] == SOFT and end[E] * weight > end[NU]:
            lam = max(lam, l1_of(qp, slacks.row[i]))
        if slacks.kind[i] == EQUALITY or lam > max(end[S], 0.0) * weight:
            qp.y.flat[slacks.row[i]] += slacks.sign[i] * lam
