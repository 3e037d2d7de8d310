"""Mehrotra's predictor-corrector method, on any solver of the KKT system."""

from __future__ import annotations

from nmpc_ros.kernels.dense import add_scaled, all_finite, fill
from nmpc_ros.kernels.loops import kernel
from nmpc_ros.ocp.solution import Status
from nmpc_ros.qp.common.sides import (
    EQUALITY,
    LAMBDA,
    NU,
    SOFT,
    E,
    S,
    Sides,
    aim_sides,
    find_side_steps,
    gap_after,
    longest_step,
    multipliers_exceed,
    set_weights,
    start_sides,
)
from nmpc_ros.qp.common.stage_qp import l1_of

_MOST_ITERATIONS, _MOST_WARM_ITERATIONS = 60, 15
_FEASIBILITY = 1e-9
_GAP = 1e-12  # this and the next two are relative to the cost's scale
_WARM_GAP = 1e-6
_DIVERGED = 1e8
_TO_BOUNDARY = 0.995


def solve_interior_point(sides: Sides) -> int:
    kkt, qp = sides.kkt, sides.kkt.qp
    start_sides(sides, (_WARM_GAP if sides.warm else 0.1) * sides.scale)
    for _ in range(_MOST_WARM_ITERATIONS if sides.warm else _MOST_ITERATIONS):
        qp.iterations += 1
        set_weights(sides)
        status = kkt.factorize.run()
        if status != Status.OK:
            return Status.INFEASIBLE if multipliers_exceed(sides, 1e-4 * _DIVERGED) else status
        gap = gap_after(sides, 0.0)
        status = _newton_step(sides, 0.0, 0.0)
        if not all_finite(qp.z):
            return Status.NOT_FINITE
        if status != Status.OK:
            return Status.INFEASIBLE if multipliers_exceed(sides, 1e-4 * _DIVERGED) else status
        if _full_step_is_optimal(sides):
            _store_multipliers(sides)
            return Status.OK
        predicted = gap_after(sides, min(1.0, longest_step(sides)))
        centre = max(gap * (predicted / gap) ** 3, 0.01 * _GAP * sides.scale) if gap > 0.0 else 0.0
        _newton_step(sides, centre, 1.0)
        length = min(1.0, _TO_BOUNDARY * longest_step(sides))
        if length < 0.1:  # the second-order term misleads when the predictor is cut this short
            _newton_step(sides, max(centre, 0.3 * gap), 0.0)
            length = min(1.0, _TO_BOUNDARY * longest_step(sides))
        add_scaled(sides.now[: sides.count], length, sides.step)
        if multipliers_exceed(sides, _DIVERGED):
            return Status.INFEASIBLE
    return (
        Status.INFEASIBLE
        if multipliers_exceed(sides, 1e-4 * _DIVERGED)
        else Status.QP_ITERATION_LIMIT
    )


@kernel
def _newton_step(sides: Sides, centre: float, correction: float) -> int:
    aim_sides(sides, centre, correction)
    sides.kkt.backward.run()
    status = sides.kkt.forward.run()
    find_side_steps(sides)
    return status


@kernel
def _full_step_is_optimal(sides: Sides) -> bool:
    """z⁺ is stationary and obeys the dynamics, so signs, limits and products are all to check."""
    qp = sides.kkt.qp
    for i in range(sides.count):
        lam, e = sides.now[i, LAMBDA] + sides.step[i, LAMBDA], sides.now[i, E] + sides.step[i, E]
        slack = sides.limit[i] + e - sides.sign[i] * qp.rows.flat[sides.row[i]]
        allowance = _FEASIBILITY * (1.0 + abs(sides.limit[i]))
        if sides.kind[i] == EQUALITY:
            if abs(slack) > allowance:
                return False
        elif not _complementary(slack / allowance, lam / (_FEASIBILITY * sides.scale)):
            return False
        nu = sides.now[i, NU] + sides.step[i, NU]
        if sides.kind[i] == SOFT and not _complementary(
            e / allowance, nu / (_FEASIBILITY * sides.scale)
        ):
            return False
    return True


@kernel
def _complementary(primal: float, dual: float) -> bool:
    """Both are in units of their tolerance."""
    smaller = min(primal, dual)
    return smaller > -1.0 and (smaller < 1.0 or primal * dual < _GAP / _FEASIBILITY**2)


@kernel
def _store_multipliers(sides: Sides) -> None:
    """Round them to the active set that they show, which is the next warm start."""
    qp = sides.kkt.qp
    fill(qp.y, 0.0)
    for i in range(sides.count):
        end = sides.step[i]
        for j in range(4):
            end[j] += sides.now[i, j]
        lam = end[LAMBDA]
        if sides.kind[i] == SOFT and end[E] * sides.scale > end[NU]:
            lam = max(lam, l1_of(qp, sides.row[i]))
        if sides.kind[i] == EQUALITY or lam > max(end[S], 0.0) * sides.scale:
            qp.y.flat[sides.row[i]] += sides.sign[i] * lam
