"""A non-monotone backtracking line search on the l1 merit function cost + Σ penalty |violation|.

Each dynamics row and hard constraint has its own penalty, kept above its multiplier by Powell's
rule. One penalty for all would overrate the defects of fast, cheap states and cut good steps short.
"""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Matrix, Vector
from nmpc_ros.core.kernels.dense import add_scaled, copy, dot, fill, largest
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.stage_qp import StageQp
from nmpc_ros.core.solvers.common.nlp import (
    Nlp,
    over_horizon,
    roll_out,
    row_excess,
    soft_penalty,
    total_cost,
)
from nmpc_ros.core.solvers.common.optimality import largest_in_units

_ARMIJO = 1e-4
SHORTEST_STEP, NEARLY_FULL = 1e-4, 0.9
_MAX_NONLINEARITY = 0.3
# A step may multiply the violation by the first, or raise it to the second (in units).
_MAX_GROWTH, _HARMLESS_VIOLATION = 1.5, 0.4
_SMALL_STEP = 0.05  # in units; a shorter step need only lower the merit
_NEGLIGIBLE = 1e-7  # in units; a shorter step may be the QP's own error, so it is accepted
_MAX_SHORT_STEPS, _LARGE_DEFECT = 4, 1e-3
_MERIT_HISTORY = 3  # a step must beat the worst of this many iterates (the Maratos effect)


class LineSearch(Struct):
    nlp: Nlp
    start: Matrix
    defects: Matrix  # at the start
    slopes: Matrix  # at the start
    defect_penalties: Matrix
    row_penalties: Matrix
    merits: Vector  # of recent iterates
    roll_out: Routine
    short_steps: int  # steps in a row that were short and left the defects
    costate_size: float  # when those short steps began
    size: float  # of the QP's step, in units
    has_linearized: int  # at the step's end
    predicted: float  # the fall in merit that the QP predicts for its whole step
    remaining: float  # the penalty of the hard rows that even that step leaves violated
    gain: float  # the gain ratio: the last step's actual fall in merit over the predicted


def empty_line_search(nlp: Nlp) -> LineSearch:
    return LineSearch(
        nlp=nlp,
        start=np.zeros_like(nlp.z),
        defect_penalties=np.zeros_like(nlp.qp.b),
        row_penalties=np.zeros_like(nlp.qp.y),
        defects=np.zeros_like(nlp.qp.b),
        slopes=np.zeros_like(nlp.slopes),
        roll_out=bind(roll_out, nlp),
        merits=np.zeros(_MERIT_HISTORY),
    )


@kernel
def restart(search: LineSearch) -> None:
    fill(search.defect_penalties, 0.0)
    fill(search.row_penalties, 0.0)
    fill(search.merits, -math.inf)
    search.short_steps = 0


@kernel
def take_step(search: LineSearch, max_step: float, may_linearize: bool) -> float:
    """Move along the QP's step by at most `max_step` units. Returns the step length, or zero."""
    nlp, qp = search.nlp, search.nlp.qp
    dual_size = largest_in_units(qp.costates, qp.units)
    update_defect_penalties(search, qp.costates, dual_size)
    update_row_penalties(search, qp.y, dual_size)
    remaining = search.remaining = _violation_penalty(search, 1.0)
    penalty_fall = _violation_penalty(search, 0.0) - remaining
    cost_rise = dot(qp.q, qp.z) + soft_penalty(qp, 1.0) - soft_penalty(qp, 0.0)
    # Negative curvature needs more penalty.
    if remaining < 0.01 * cost_rise < penalty_fall < cost_rise:
        factor = 1.1 * cost_rise / penalty_fall
        add_scaled(search.defect_penalties, factor - 1.0, search.defect_penalties)
        add_scaled(search.row_penalties, factor - 1.0, search.row_penalties)
        penalty_fall *= factor
    merit = _merit(search)
    reference = worst_recent(search, merit)
    search.predicted = predicted = max(0.0, penalty_fall - cost_rise)
    rounding = 1e-12 * (abs(merit) + dual_size)
    mark_start(search)
    size = search.size = size_in_units(qp, qp.z)
    length, shortest = min(1.0, max_step / size), SHORTEST_STEP / max(size, 1.0)
    # Penalties come from multipliers, which may be near zero, so limit the violation as well.
    max_violation = (
        max(_MAX_GROWTH * total_violation(qp), _HARMLESS_VIOLATION) if size >= _SMALL_STEP else 0.0
    )
    search.has_linearized = may_linearize and size < _SMALL_STEP
    while length >= shortest > 0.0:
        add_scaled(nlp.z, length, qp.z)
        work = nlp.linearize if search.has_linearized else nlp.evaluate
        status = over_horizon(nlp, work)
        if status == Status.OK and (
            size < _SMALL_STEP
            or (
                nearly_linear(search, length, _MAX_NONLINEARITY)
                and total_violation(qp) <= max_violation
            )
        ):
            reached = _merit(search)
            if size < _NEGLIGIBLE or reached <= reference - _ARMIJO * length * predicted + rounding:
                measurable = length * predicted > rounding
                search.gain = 2.0 * (merit - reached) / (length * predicted) if measurable else 0.5
                return length
        return_to_start(search)
        # A full step ends on bounds, and a model's domain often ends there too.
        length *= NEARLY_FULL if length == 1.0 and status == Status.NOT_FINITE else 0.5
        search.has_linearized = False
    return 0.0


@kernel
def size_in_units(qp: StageQp, rows: Matrix) -> float:
    """The largest entry of a step or of the defects, each divided by its variable's unit."""
    size = 0.0
    for i in range(rows.shape[1]):
        most = 0.0
        for k in range(rows.shape[0]):
            most = max(most, abs(rows[k, i]))
        size = max(size, most / qp.units[i])
    return size


@kernel
def total_violation(qp: StageQp) -> float:
    """The summed violation of the dynamics and the hard rows, in units."""
    total = 0.0
    for i in range(qp.b.shape[1]):
        defects = 0.0
        for k in range(qp.b.shape[0]):
            defects += abs(qp.b[k, i])
        total += defects / qp.units[i]
    for row in range(qp.y.size):
        excess = row_excess(qp, row, 0.0)
        if excess > 0.0 and qp.l1.flat[row] == math.inf:
            total += excess / qp.row_units.flat[row]
    return total


@kernel
def mark_start(search: LineSearch) -> None:
    copy(search.start, search.nlp.z)
    copy(search.defects, search.nlp.qp.b)
    copy(search.slopes, search.nlp.slopes)


@kernel
def return_to_start(search: LineSearch) -> None:
    """Undo a trial step. The slopes go back too, or an implicit integrator might change roots."""
    copy(search.nlp.z, search.start)
    copy(search.nlp.slopes, search.slopes)


@kernel
def corrects_defects(search: LineSearch) -> bool:
    """Whether the step mainly corrects defects, in which case damping cannot shorten it."""
    qp = search.nlp.qp
    return size_in_units(qp, search.defects) > 0.05 * size_in_units(qp, qp.z[:, : qp.x0.size])


@kernel
def restore_feasibility(search: LineSearch, length: float, penalty: float) -> bool:
    """Remove the defects by a rollout when short steps fail to, and the multipliers blow up.

    Large multipliers are normal under a high elastic `penalty`, so the threshold rises with it.
    """
    nlp, qp = search.nlp, search.nlp.qp
    is_short = length < 0.3 and size_in_units(nlp.qp, search.defects) > _LARGE_DEFECT
    search.short_steps = search.short_steps + 1 if is_short else 0
    size = largest(nlp.qp.costates) if is_short else 0.0
    if search.short_steps <= 1:
        search.costate_size = size
    if search.short_steps < _MAX_SHORT_STEPS:
        return False
    dual_size, slope = largest_in_units(qp.costates, qp.units), largest_in_units(qp.q, qp.units)
    if size < 30.0 * search.costate_size and dual_size < 1e3 * max(slope, penalty):
        return False
    restart(search)
    mark_start(search)
    most = 1e3 * max(size_in_units(nlp.qp, nlp.z), 1.0)
    if search.roll_out.run() != Status.OK or size_in_units(nlp.qp, nlp.z) > most:
        return_to_start(search)
        return False
    fill(nlp.qp.costates, 0.0)
    fill(nlp.qp.y, 0.0)
    return True


@kernel
def worst_recent(search: LineSearch, merit: float) -> float:
    """Record the present merit, and return the worst recent one, which a step must beat."""
    worst = merit
    for i in range(_MERIT_HISTORY - 1, -1, -1):
        search.merits[i] = search.merits[i - 1] if i else merit
        worst = max(worst, search.merits[i])
    return worst


@kernel
def update_defect_penalties(search: LineSearch, costates: Matrix, dual_size: float) -> None:
    penalties, units = search.defect_penalties, search.nlp.qp.units
    for i in range(penalties.shape[1]):
        typical = dual_size / units[i]
        for k in range(penalties.shape[0]):
            penalties[k, i] = _next_penalty(penalties[k, i], costates[k + 1, i], typical)


@kernel
def update_row_penalties(search: LineSearch, multipliers: Matrix, dual_size: float) -> None:
    penalties, qp = search.row_penalties, search.nlp.qp
    for row in range(penalties.size):
        typical = dual_size / qp.row_units.flat[row]
        penalty = _next_penalty(penalties.flat[row], multipliers.flat[row], typical)
        penalties.flat[row] = min(penalty, qp.elastic_l1.flat[row])


@kernel
def _next_penalty(penalty: float, multiplier: float, typical: float) -> float:
    """Powell's rule: fall halfway to what is needed, but never stay far above all multipliers."""
    needed = 1.1 * abs(multiplier) + 0.01 * typical
    return needed + min(0.5 * max(penalty - needed, 0.0), 10.0 * typical)


@kernel
def _merit(search: LineSearch) -> float:
    return total_cost(search.nlp) + _violation_penalty(search, 0.0)


@kernel
def _violation_penalty(search: LineSearch, length: float) -> float:
    """The penalised violation that the linearisation predicts at `length` along the step."""
    qp, total = search.nlp.qp, 0.0
    for i in range(qp.b.size):
        total += (1.0 - length) * search.defect_penalties.flat[i] * abs(qp.b.flat[i])
    for row in range(qp.y.size):
        if qp.l1.flat[row] == math.inf:
            total += search.row_penalties.flat[row] * row_excess(qp, row, length)
    return total


@kernel
def nearly_linear(search: LineSearch, length: float, max_error: float) -> bool:
    """Whether the dynamics' linearisation error is small compared with the states' move.

    A step that fails this can lower the merit by luck, and land among poor local minima.
    """
    qp, move, error = search.nlp.qp, 0.0, 0.0
    for i in range(qp.b.shape[1]):
        far = off = 0.0
        for k in range(qp.b.shape[0]):
            before = search.defects[k, i]
            far = max(far, abs(qp.z[k + 1, i]), abs(before))
            off = max(off, abs(qp.b[k, i] - (1.0 - length) * before))
        move, error = max(move, far / qp.units[i]), max(error, off / qp.units[i])
    return error <= max_error * length * move + 1e-9
