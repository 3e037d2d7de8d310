"""Solve the QP on a guess of its active set, and correct the guess a few times.

An active row is enforced by an augmented Lagrangian: a large quadratic penalty about its limit,
plus its last multiplier. So the matrices keep their shape whatever the active set is.
"""

from __future__ import annotations

import math

from nmpc_ros.core.arrays import Indices
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.stage_qp import StageQp, l1_of, row_resolution
from nmpc_ros.core.qp.riccati.recursion import Recursion, factorize, sweep_backward, sweep_forward

# A row's state, which is positive at the upper limit and negative at the lower. Only a soft row can
# be violated.
_INACTIVE, _ACTIVE, _VIOLATED = 0, 1, 2
# What a check found, from best to worst.
_OPTIMAL, _MULTIPLIERS_CHANGED, _SET_CHANGED = 0, 1, 2

_PENALTY = 1e8  # times the cost's scale
_TOLERANCE = 1e-8
_MAX_SOLVES = 8


class ActiveSet(Struct):
    recursion: Recursion
    states: Indices
    limited: Indices  # the first `count` are the rows that have a limit
    count: int
    scale: float


@kernel
def prepare_active_set(guess: ActiveSet) -> int:
    """Factorise for the active set that the multipliers show."""
    recursion, qp = guess.recursion, guess.recursion.qp
    stages, rows = qp.y.shape
    count, is_reduced = 0, recursion.first_optional < recursion.last_optional
    for k in range(stages):
        for i in range(rows):
            row = k * rows + i
            if qp.lower.flat[row] == -math.inf and qp.upper.flat[row] == math.inf:
                qp.y.flat[row] = recursion.D.flat[row] = recursion.g.flat[row] = 0.0
            else:
                guess.limited[count], guess.states[row] = row, _state_of_multiplier(qp, row)
                count += 1
                is_reduced &= not recursion.first_optional <= i < recursion.last_optional
    guess.count, recursion.is_reduced = count, is_reduced
    return _refactorize(guess)


@kernel
def solve_active_set(guess: ActiveSet) -> int:
    recursion = guess.recursion
    for _ in range(_MAX_SOLVES):
        sweep_forward(recursion)
        recursion.qp.iterations += 1
        outcome = _check_and_correct(guess)
        if outcome == _OPTIMAL:
            return Status.OK
        if outcome == _MULTIPLIERS_CHANGED:
            _set_terms(guess)
            sweep_backward(recursion)
        elif _refactorize(guess) != Status.OK:
            break
    return Status.QP_ITERATION_LIMIT


@kernel
def _refactorize(guess: ActiveSet) -> int:
    _set_terms(guess)
    status = factorize(guess.recursion)
    sweep_backward(guess.recursion)
    return status


@kernel
def _state_of_multiplier(qp: StageQp, row: int) -> int:
    y, lower, upper = qp.y.flat[row], qp.lower.flat[row], qp.upper.flat[row]
    side = 1 if y > 0.0 else -1
    if (y == 0.0 and lower < upper) or math.isinf(upper if y > 0.0 else lower):
        return _INACTIVE
    return side * (_VIOLATED if abs(y) >= l1_of(qp, row) else _ACTIVE)


@kernel
def _set_terms(guess: ActiveSet) -> None:
    recursion, qp = guess.recursion, guess.recursion.qp
    for row in guess.limited[: guess.count]:
        state, weight, gradient = guess.states[row], 0.0, 0.0
        if state != _INACTIVE:
            limit = qp.upper.flat[row] if state > 0 else qp.lower.flat[row]
            if abs(state) == _ACTIVE:
                weight = _PENALTY * guess.scale / qp.row_units.flat[row] ** 2
                multiplier = float(qp.y.flat[row])
            else:
                weight, multiplier = 2.0 * qp.l2.flat[row], math.copysign(l1_of(qp, row), state)
            gradient = multiplier - weight * limit
        recursion.D.flat[row] = weight
        recursion.g.flat[row] = gradient


@kernel
def _check_and_correct(guess: ActiveSet) -> int:
    """Test the optimality conditions, update the multipliers, and move each row that fails."""
    recursion, qp = guess.recursion, guess.recursion.qp
    outcome = _OPTIMAL
    for row in guess.limited[: guess.count]:
        state, value = guess.states[row], qp.rows.flat[row]
        tolerance = _TOLERANCE * row_resolution(qp, row)
        above, below = value - qp.upper.flat[row], qp.lower.flat[row] - value
        new, y = state, float(recursion.g.flat[row] + recursion.D.flat[row] * value)
        if state == _INACTIVE:
            if max(above, below) > tolerance and l1_of(qp, row) + qp.l2.flat[row] > 0.0:
                side = 1 if above > below else -1
                new = side * (_ACTIVE if l1_of(qp, row) > 0.0 else _VIOLATED)
        elif abs(state) == _VIOLATED:
            if (above if state > 0 else below) < -tolerance:
                y = math.copysign(l1_of(qp, row), state)
                new = state // _VIOLATED if y != 0.0 else _INACTIVE
        elif state * y < 0.0 and qp.lower.flat[row] < qp.upper.flat[row]:
            # The multiplier has the wrong sign. Rounding alone must not release the row.
            is_rounding = abs(y) * qp.row_units.flat[row] <= _TOLERANCE * guess.scale
            new, y = (state if is_rounding else _INACTIVE), 0.0
        elif abs(y) > l1_of(qp, row):
            new = _VIOLATED if y > 0.0 else -_VIOLATED
        elif abs(above if state > 0 else below) > tolerance:
            outcome = max(outcome, _MULTIPLIERS_CHANGED)
        qp.y.flat[row] = y
        if new != state:
            guess.states[row], outcome = new, _SET_CHANGED
    return outcome
