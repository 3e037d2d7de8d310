"""The multiple-shooting nonlinear program at one iterate, and the solvers' operations on it."""

from __future__ import annotations

import math

from nmpc_ros.core.arrays import Matrix, Vector
from nmpc_ros.core.kernels.dense import all_finite, copy, fill, largest
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.stage_qp import StageQp

DIVERGED = 1e12  # an iterate this large means that the cost has no minimum


class Nlp(Struct):
    """The iterate is `z` with the QP's multipliers. The QP's unknown is the step from `z`."""

    qp: StageQp
    z: Matrix
    x0: Vector  # the state to start from
    carried: int  # how many states at the front hold the previous input
    end: Matrix  # φ(z_k)
    slopes: Matrix  # the integrator's warm start
    roots: Matrix  # an implicit integrator's solution
    stage_costs: Vector
    input_ranges: Vector  # the unit in which each input's step is damped
    # The scaling of `units.py`. Methods that scale their steps share it with their QP.
    units: Vector
    row_units: Matrix
    sizes: Matrix
    measured_at: Matrix
    scratch: Vector  # as long as a row of z

    simulate: Routine  # over intervals: `end`
    shift_integrator: Routine
    # Over stages 0 to N, on threads where chosen:
    evaluate: Routine  # `stage_costs`, and the QP's b and limits
    linearize: Routine  # those and the rest of the QP, with a Gauss-Newton Hessian
    add_curvature: Routine  # after `linearize`: makes the Hessian exact


class StagePass(Struct):
    dynamics: Routine
    running: Routine
    terminal: Routine
    inactive: Routine
    horizon: int


def run_stage_pass(work: StagePass, first: int, last: int) -> int:
    stop = min(last, work.horizon)
    status = work.dynamics.run(first, stop)
    work.running.run(first, stop)
    work.terminal.run(max(first, work.horizon), last)
    work.inactive.run(first, last)
    return status


@kernel
def over_horizon(nlp: Nlp, work: Routine) -> int:
    status = work.run(0, nlp.z.shape[0])
    if status == Status.OK and not (all_finite(nlp.stage_costs) and all_finite(nlp.qp.b)):
        return Status.NOT_FINITE
    return status


@kernel
def embed_initial_state(nlp: Nlp) -> None:
    for i in range(nlp.x0.size):
        nlp.qp.x0[i] = nlp.x0[i] - nlp.z[0, i]


@kernel
def pin_initial_state(nlp: Nlp) -> None:
    """Start the iterate at x0, but for its free entries, so that no step need move it."""
    qp = nlp.qp
    for i in qp.free:
        nlp.x0[i] = nlp.z[0, i]
    copy(nlp.z[0][: nlp.x0.size], nlp.x0)
    fill(qp.x0, 0.0)


@kernel
def set_damping(nlp: Nlp, damping: float, in_units: float = 0.0) -> None:
    """Set the QP's damping. `damping` is relative to each input's range, `in_units` to its unit."""
    qp, nx = nlp.qp, nlp.x0.size
    for i in range(nlp.input_ranges.size):
        qp.damping[i] = damping / nlp.input_ranges[i] ** 2 + in_units / qp.units[nx + i] ** 2
    for i in qp.free:
        qp.free_damping[i] = (damping + in_units) / qp.units[i] ** 2


@kernel
def shift(nlp: Nlp) -> None:
    """Shift the iterate by one stage. The last input is repeated, and the last state simulated."""
    horizon, nx = nlp.end.shape
    qp = nlp.qp
    copy(nlp.x0[: nlp.carried], nlp.z[0][nx:])
    copy(nlp.z[: horizon - 1], nlp.z[1:])
    copy(nlp.z[horizon - 1][:nx], nlp.z[horizon])
    copy(qp.y[: horizon - 1], qp.y[1:])
    copy(qp.costates[:horizon], qp.costates[1:])
    copy(nlp.slopes[: horizon - 1], nlp.slopes[1:])
    nlp.shift_integrator.run()
    simulate_interval(nlp, horizon - 1)


@kernel
def simulate_interval(nlp: Nlp, k: int) -> int:
    """Set x_(k+1) from z_k, unless the model cannot be integrated there."""
    nx, carried = nlp.x0.size, nlp.carried
    status = nlp.simulate.run(k, k + 1)
    if status != Status.OK:
        return status
    if not all_finite(nlp.end[k]):
        return Status.NOT_FINITE
    copy(nlp.z[k + 1][:carried], nlp.z[k][nx:])
    copy(nlp.z[k + 1][carried:nx], nlp.end[k][carried:])
    return Status.OK


def shift_plan(nlp: Nlp, first: int, last: int) -> int:
    """The whole preparation of a solver that does its work in the feedback phase."""
    if first:
        shift(nlp)
    return Status.OK


def roll_out(nlp: Nlp) -> int:
    for k in range(nlp.end.shape[0]):
        status = simulate_interval(nlp, k)
        if status != Status.OK:
            return status
    return Status.OK


@kernel
def row_excess(qp: StageQp, row: int, length: float) -> float:
    """How far a row is outside its limits, a `length` along the QP's step."""
    value = length * qp.rows.flat[row] if length != 0.0 else 0.0
    excess: float = max(qp.lower.flat[row] - value, value - qp.upper.flat[row])
    return 0.0 if excess < 0.0 else excess


@kernel
def soft_penalty(qp: StageQp, length: float) -> float:
    total = 0.0
    for row in range(qp.y.size):
        if qp.l1.flat[row] < math.inf:
            excess = row_excess(qp, row, length)
            total += excess * (qp.l1.flat[row] + qp.l2.flat[row] * excess)
    return total


@kernel
def total_cost(nlp: Nlp) -> float:
    """The cost at the point last evaluated, with the penalties of soft constraints."""
    cost = soft_penalty(nlp.qp, 0.0)
    for k in range(nlp.stage_costs.size):
        cost += nlp.stage_costs[k]
    return cost


@kernel
def worst_violation(nlp: Nlp) -> float:
    """The largest violation of the dynamics and the hard rows, at the point last evaluated."""
    qp = nlp.qp
    error = largest(qp.b)
    for row in range(qp.y.size):
        if qp.l1.flat[row] == math.inf:
            error = max(error, row_excess(qp, row, 0.0))
    return error
