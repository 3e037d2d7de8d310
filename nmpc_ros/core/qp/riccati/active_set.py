"""Solve the QP on a guess of its active set, and correct the guess a few times.

A row held at a limit gets a stiff spring about that limit, preloaded with its last multiplier (an
augmented Lagrangian). So the matrices keep their shape whatever the active set is.
"""

from __future__ import annotations

import math

from nmpc_ros.core.arrays import Indices
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.stage_qp import StageQp, l1_of, row_resolution
from nmpc_ros.core.qp.riccati.recursion import Recursion, factorize, sweep_backward, sweep_forward

# A row's state. Its sign is the side: positive for the upper limit.
_FREE, _HELD, _BEYOND = 0, 1, 2
# What a check found, from best to worst.
_OPTIMAL, _SPRINGS_STRETCHED, _SET_CHANGED = 0, 1, 2

_STIFFNESS = 1e8  # times the cost's scale
_TOLERANCE = 1e-8
_MOST_SOLVES = 8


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
    count, is_lean = 0, recursion.first_spare < recursion.last_spare
    for k in range(stages):
        for i in range(rows):
            row = k * rows + i
            if qp.lower.flat[row] == -math.inf and qp.upper.flat[row] == math.inf:
                qp.y.flat[row] = recursion.D.flat[row] = recursion.g.flat[row] = 0.0
            else:
                guess.limited[count], guess.states[row] = row, _state_of_multiplier(qp, row)
                count += 1
                is_lean &= not recursion.first_spare <= i < recursion.last_spare
    guess.count, recursion.is_lean = count, is_lean
    return _refactorize(guess)


@kernel
def solve_active_set(guess: ActiveSet) -> int:
    recursion = guess.recursion
    for _ in range(_MOST_SOLVES):
        sweep_forward(recursion)
        recursion.qp.iterations += 1
        finding = _check_and_correct(guess)
        if finding == _OPTIMAL:
            return Status.OK
        if finding == _SPRINGS_STRETCHED:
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
        return _FREE
    return side * (_BEYOND if abs(y) >= l1_of(qp, row) else _HELD)


@kernel
def _set_terms(guess: ActiveSet) -> None:
    recursion, qp = guess.recursion, guess.recursion.qp
    for row in guess.limited[: guess.count]:
        state, weight, gradient = guess.states[row], 0.0, 0.0
        if state != _FREE:
            limit = qp.upper.flat[row] if state > 0 else qp.lower.flat[row]
            if abs(state) == _HELD:
                weight = _STIFFNESS * guess.scale / qp.row_units.flat[row] ** 2
                preload = float(qp.y.flat[row])
            else:
                weight, preload = 2.0 * qp.l2.flat[row], math.copysign(l1_of(qp, row), state)
            gradient = preload - weight * limit
        recursion.D.flat[row] = weight
        recursion.g.flat[row] = gradient


@kernel
def _check_and_correct(guess: ActiveSet) -> int:
    """Test the optimality conditions, update the multipliers, and move each row that fails."""
    recursion, qp = guess.recursion, guess.recursion.qp
    finding = _OPTIMAL
    for row in guess.limited[: guess.count]:
        state, value = guess.states[row], qp.rows.flat[row]
        tolerance = _TOLERANCE * row_resolution(qp, row)
        above, below = value - qp.upper.flat[row], qp.lower.flat[row] - value
        new, y = state, float(recursion.g.flat[row] + recursion.D.flat[row] * value)
        if state == _FREE:
            if max(above, below) > tolerance and l1_of(qp, row) + qp.l2.flat[row] > 0.0:
                new = (1 if above > below else -1) * (_HELD if l1_of(qp, row) > 0.0 else _BEYOND)
        elif abs(state) == _BEYOND:
            if (above if state > 0 else below) < -tolerance:
                y = math.copysign(l1_of(qp, row), state)
                new = state // _BEYOND if y != 0.0 else _FREE
        elif state * y < 0.0 and qp.lower.flat[row] < qp.upper.flat[row]:
            # The limit pulls instead of pushing. Rounding alone must not release it.
            is_rounding = abs(y) * qp.row_units.flat[row] <= _TOLERANCE * guess.scale
            new, y = (state if is_rounding else _FREE), 0.0
        elif abs(y) > l1_of(qp, row):
            new = _BEYOND if y > 0.0 else -_BEYOND
        elif abs(above if state > 0 else below) > tolerance:
            finding = max(finding, _SPRINGS_STRETCHED)
        qp.y.flat[row] = y
        if new != state:
            guess.states[row], finding = new, _SET_CHANGED
    return finding
