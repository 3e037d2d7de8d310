"""How far an iterate is from a solution, in measures that do not depend on any scale."""

from __future__ import annotations

import math

from nmpc_ros.core.arrays import Matrix, Vector
from nmpc_ros.core.kernels.dense import largest
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.stage_qp import StageQp, check_limits, scale_in_units
from nmpc_ros.core.solvers.common.nlp import Nlp, row_excess
from nmpc_ros.core.solvers.common.units import refresh_units

SLACK = 10.0  # on the tolerance, for a method that has passed a test of its own
_FINEST = 1e-6  # of a number; a tolerance on it is a share of no less, for rounding's sake


@kernel
def is_solved(nlp: Nlp, tolerance: float, has_gradient: bool = False) -> bool:
    """After `linearize`, with the QP's multipliers."""
    refresh_units(nlp)
    if feasibility_error(nlp) > tolerance:
        return False
    if not has_gradient:
        find_gradient(nlp)
    return optimality_error(nlp) <= tolerance and check_limits(nlp.qp) == Status.OK


@kernel
def feasibility_error(nlp: Nlp) -> float:
    """The worst violation of the dynamics and the hard rows; relative where they are small."""
    qp, error = nlp.qp, 0.0
    for i in range(qp.b.shape[1]):
        worst = 0.0
        for k in range(qp.b.shape[0]):
            worst = max(worst, abs(qp.b[k, i]))
        error = max(error, worst / _resolution(nlp.units[i], abs(nlp.z[0, i])))
    for row in range(qp.y.size):
        excess = row_excess(qp, row, 0.0)
        if excess > 0.0 and qp.l1.flat[row] == math.inf:
            error = max(error, excess / _resolution(nlp.row_units.flat[row], 0.0))
    return error


@kernel
def _resolution(unit: float, size: float) -> float:
    return max(min(unit, 1.0), _FINEST * (min(unit, 1e8) + size))


@kernel
def find_gradient(nlp: Nlp) -> None:
    """Leave in `scratch` each variable's largest entry in the Lagrangian's gradient."""
    qp, worst = nlp.qp, nlp.scratch
    horizon, nx, nz = qp.F.shape
    for i in range(nz):
        most = 0.0
        first = int(i < nx)
        for j in qp.free:
            first = 0 if j == i else first
        for k in range(first, horizon + (i < nx)):
            entry = qp.q[k, i] - (qp.costates[k, i] if k and i < nx else 0.0)
            for row in range(qp.y.shape[1]):
                entry += qp.C[k, row, i] * qp.y[k, row]
            for j in range(nx if k < horizon else 0):
                entry += qp.F[k, j, i] * qp.costates[k + 1, j]
            most = max(most, math.inf if math.isnan(entry) else abs(entry))
        worst[i] = most


@kernel
def optimality_error(nlp: Nlp) -> float:
    """After `find_gradient`: that, and the pull of rows that are at no limit, by `cost_unit`."""
    error = 0.0
    for i in range(nlp.units.size):
        bend = 0.0
        for k in range(nlp.z.shape[0]):
            bend = max(bend, nlp.qp.H[k, i, i])
        # A variable that has yet to move has too small a unit. Its curvature knows better.
        reach = min(nlp.scratch[i] / bend, nlp.units[i] / _FINEST) if bend > 0.0 else 0.0
        error = max(error, nlp.scratch[i] * max(nlp.units[i], reach))
    for row in range(nlp.qp.y.size):
        if nlp.qp.y.flat[row] != 0.0 or nlp.qp.l1.flat[row] < math.inf:
            error = max(error, _misplaced_pull(nlp.qp, row, nlp.row_units.flat[row]))
    return error / cost_unit(nlp)


@kernel
def _misplaced_pull(qp: StageQp, row: int, unit: float) -> float:
    y, lower, upper = qp.y.flat[row], qp.lower.flat[row], qp.upper.flat[row]
    excess = max(lower, -upper)
    if qp.l1.flat[row] < math.inf and excess > _FINEST * unit:
        price = qp.l1.flat[row] + 2.0 * qp.l2.flat[row] * excess
        return float(abs(y - math.copysign(price, -upper)) * min(unit, excess / _FINEST**0.5))
    too_much = max(abs(y) - qp.l1.flat[row] - 2.0 * qp.l2.flat[row] * max(excess, 0.0), 0.0)
    room = min(max(upper if y > 0.0 else -lower, 0.0), unit / _FINEST)
    return float(abs(y) * room + too_much * unit)


@kernel
def cost_unit(nlp: Nlp) -> float:
    """What gradients are small beside. Large multipliers leave fewer digits in them."""
    qp, units = nlp.qp, nlp.units
    own = max(largest_in_units(qp.q, units), 0.01 * scale_in_units(qp, units))
    pull = largest_in_units(qp.costates, units)
    return max(own, min(pull, 10.0 * own), 0.01 * pull)


@kernel
def small_cost_factor(nlp: Nlp) -> float:
    """After `linearize`: 1, or for a small cost what a method's absolute constants need of it."""
    refresh_units(nlp)
    return min(1.0, 100.0 * scale_in_units(nlp.qp, nlp.units))


@kernel
def multiplier_unit(qp: StageQp) -> float:
    """For the methods that test the gradient in the problem's own units first."""
    return max(1.0, 0.01 * largest(qp.costates))


@kernel
def largest_in_units(slopes: Matrix, units: Vector) -> float:
    """Of gradients or costates: the most that a change of one unit costs."""
    result = 0.0
    for i in range(slopes.shape[1]):
        most = 0.0
        for k in range(slopes.shape[0]):
            most = max(most, abs(slopes[k, i]))
        result = max(result, most * units[i])
    return result
