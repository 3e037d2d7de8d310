"""A backtracking search on the merit function cost + Σ price |violation|.

Each dynamics row and hard constraint has its own price, kept above its multiplier by Powell's rule.
One price for all would overrate the defects of fast, cheap states and cut good steps short.
"""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.arrays import Matrix, Vector
from nmpc_ros.kernels.dense import add_scaled, copy, dot, fill, largest
from nmpc_ros.kernels.loops import bind, kernel
from nmpc_ros.kernels.routine import Routine
from nmpc_ros.kernels.struct import Struct
from nmpc_ros.ocp.solution import Status
from nmpc_ros.solvers.common.nlp import (
    Nlp,
    over_horizon,
    roll_out,
    row_excess,
    soft_penalty,
    total_cost,
)

_ARMIJO = 1e-4
SHORTEST_STEP = 1e-4
_MOST_NONLINEARITY = 0.06  # at twice this, SUMMIT tracking often ends in a poorer minimum
_MOST_CREEPING, _LARGE_DEFECT = 4, 1e-3
_MEMORY = 3  # a step must beat the worst of this many iterates, so that curved limits do not stall


class LineSearch(Struct):
    nlp: Nlp
    start: Matrix
    defects: Matrix  # at the start
    slopes: Matrix  # likewise
    defect_prices: Matrix
    row_prices: Matrix
    merits: Vector  # of recent iterates
    roll_out: Routine
    creeping: int  # steps in a row that were short and left the defects
    costate_size: float  # when the creeping began
    gain: float  # the last step's fall in merit, over what the QP promised


def empty_line_search(nlp: Nlp) -> LineSearch:
    return LineSearch(
        nlp=nlp,
        start=np.zeros_like(nlp.z),
        defect_prices=np.zeros_like(nlp.qp.b),
        row_prices=np.zeros_like(nlp.qp.y),
        defects=np.zeros_like(nlp.qp.b),
        slopes=np.zeros_like(nlp.slopes),
        roll_out=bind(roll_out, nlp),
        merits=np.zeros(_MEMORY),
    )


@kernel
def restart(search: LineSearch) -> None:
    fill(search.defect_prices, 0.0)
    fill(search.row_prices, 0.0)
    fill(search.merits, -math.inf)
    search.creeping = 0


@kernel
def take_step(search: LineSearch) -> float:
    """Move along the QP's step and return how far, which is zero if no length is good enough."""
    nlp, qp = search.nlp, search.nlp.qp
    floor = 0.01 * largest(qp.costates)
    raise_prices(search.defect_prices, qp.costates[1:], floor)
    raise_prices(search.row_prices, qp.y, floor)
    merit = _merit(search)
    reference = worst_recent(search, merit)
    promised = _priced_violation(search, 0.0) - _priced_violation(search, 1.0) - dot(qp.q, qp.z)
    promised = max(0.0, promised + soft_penalty(qp, 0.0) - soft_penalty(qp, 1.0))
    rounding = 1e-12 * (abs(merit) + 100 * floor)

    mark_start(search)
    length = 1.0
    while length >= SHORTEST_STEP:
        add_scaled(nlp.z, length, qp.z)
        if over_horizon(nlp, nlp.evaluate) == Status.OK and nearly_linear(search, length):
            reached = _merit(search)
            if reached <= reference - _ARMIJO * length * promised + rounding:
                measurable = length * promised > rounding
                search.gain = 2.0 * (merit - reached) / (length * promised) if measurable else 0.5
                return length
        return_to_start(search)
        length *= 0.5
    return 0.0


@kernel
def mark_start(search: LineSearch) -> None:
    copy(search.start, search.nlp.z)
    copy(search.defects, search.nlp.qp.b)
    copy(search.slopes, search.nlp.slopes)


@kernel
def return_to_start(search: LineSearch) -> None:
    """From a far trial's slopes, an implicit integrator might find another root."""
    copy(search.nlp.z, search.start)
    copy(search.nlp.slopes, search.slopes)


@kernel
def mends_defects(search: LineSearch) -> bool:
    """Whether the step is there to close the dynamics, so that damping cannot shorten it."""
    qp, move = search.nlp.qp, 0.0
    for k in range(qp.z.shape[0]):
        move = max(move, largest(qp.z[k][: qp.x0.size]))
    return largest(search.defects) > 0.05 * move


@kernel
def restore(search: LineSearch, length: float) -> bool:
    """Close the dynamics by a rollout when short steps fail to, and the multipliers blow up."""
    nlp = search.nlp
    is_creeping = length < 0.3 and largest(search.defects) > _LARGE_DEFECT * (1.0 + largest(nlp.x0))
    search.creeping = search.creeping + 1 if is_creeping else 0
    size = largest(nlp.qp.costates)
    if search.creeping <= 1:
        search.costate_size = size
    if search.creeping < _MOST_CREEPING or size < 30.0 * search.costate_size:
        return False
    restart(search)
    mark_start(search)
    if search.roll_out.run() != Status.OK or largest(nlp.z) > 1e3 * largest(search.start):
        return_to_start(search)
        return False
    fill(nlp.qp.costates, 0.0)
    fill(nlp.qp.y, 0.0)
    return True


@kernel
def worst_recent(search: LineSearch, merit: float) -> float:
    """Note the present merit, and return the one to beat."""
    worst = merit
    for i in range(_MEMORY - 1, -1, -1):
        search.merits[i] = search.merits[i - 1] if i else merit
        worst = max(worst, search.merits[i])
    return worst


@kernel
def raise_prices(prices: Matrix, multipliers: Matrix, floor: float) -> None:
    for i in range(prices.size):
        needed = 1.1 * abs(multipliers.flat[i]) + floor
        prices.flat[i] = max(needed, 0.5 * (prices.flat[i] + needed))


@kernel
def _merit(search: LineSearch) -> float:
    return total_cost(search.nlp) + _priced_violation(search, 0.0)


@kernel
def _priced_violation(search: LineSearch, length: float) -> float:
    """As the linearisation sees it, a `length` along the step."""
    qp, total = search.nlp.qp, 0.0
    for i in range(qp.b.size):
        total += (1.0 - length) * search.defect_prices.flat[i] * abs(qp.b.flat[i])
    for row in range(qp.y.size):
        if qp.l1.flat[row] == math.inf:
            total += search.row_prices.flat[row] * row_excess(qp, row, length)
    return total


@kernel
def nearly_linear(search: LineSearch, length: float) -> bool:
    """Whether the dynamics' error is small beside the states' move.

    A step that fails this can lower the merit by luck, and land among poor local minima.
    """
    qp, move, error = search.nlp.qp, 0.0, 0.0
    for k in range(qp.b.shape[0]):
        for i in range(qp.b.shape[1]):
            before = search.defects[k, i]
            move = max(move, length * abs(qp.z[k + 1, i]), length * abs(before))
            error = max(error, abs(qp.b[k, i] - (1.0 - length) * before))
    return error <= _MOST_NONLINEARITY * move + 1e-9
