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

TOLERANCE_FACTOR = 10.0  # on the tolerance, for a method with a stopping test of its own
_FINEST = 1e-6  # the smallest relative size that a tolerance refers to, given rounding


@kernel
def is_solved(nlp: Nlp, tolerance: float, has_gradient: bool = False) -> bool:
    """Test the KKT conditions with the QP's multipliers. Call it after `linearize`."""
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
    """The stationarity and complementarity error over `cost_unit`. Call `find_gradient` first."""
    error = 0.0
    for i in range(nlp.units.size):
        curvature = 0.0
        for k in range(nlp.z.shape[0]):
            curvature = max(curvature, nlp.qp.H[k, i, i])
        # A variable that has not moved yet has too small a unit, so use its Newton step as well.
        newton_step = (
            min(nlp.scratch[i] / curvature, nlp.units[i] / _FINEST) if curvature > 0.0 else 0.0
        )
        error = max(error, nlp.scratch[i] * max(nlp.units[i], newton_step))
    for row in range(nlp.qp.y.size):
        if nlp.qp.y.flat[row] != 0.0 or nlp.qp.l1.flat[row] < math.inf:
            error = max(error, _complementarity_error(nlp.qp, row, nlp.row_units.flat[row]))
    return error / cost_unit(nlp)


@kernel
def _complementarity_error(qp: StageQp, row: int, unit: float) -> float:
    y, lower, upper = qp.y.flat[row], qp.lower.flat[row], qp.upper.flat[row]
    excess = max(lower, -upper)
    if qp.l1.flat[row] < math.inf and excess > _FINEST * unit:
        penalty_slope = qp.l1.flat[row] + 2.0 * qp.l2.flat[row] * excess
        return float(
            abs(y - math.copysign(penalty_slope, -upper)) * min(unit, excess / _FINEST**0.5)
        )
    dual_excess = max(abs(y) - qp.l1.flat[row] - 2.0 * qp.l2.flat[row] * max(excess, 0.0), 0.0)
    margin = min(max(upper if y > 0.0 else -lower, 0.0), unit / _FINEST)
    return float(abs(y) * margin + dual_excess * unit)


@kernel
def cost_unit(nlp: Nlp) -> float:
    """The size that gradient errors are relative to. Large multipliers raise it, for rounding."""
    qp, units = nlp.qp, nlp.units
    own = max(largest_in_units(qp.q, units), 0.01 * scale_in_units(qp, units))
    dual_size = largest_in_units(qp.costates, units)
    return max(own, min(dual_size, 10.0 * own), 0.01 * dual_size)


@kernel
def small_cost_factor(nlp: Nlp) -> float:
    """The factor, at most 1, that adapts absolute constants to a small cost. Needs `linearize`."""
    refresh_units(nlp)
    return min(1.0, 100.0 * scale_in_units(nlp.qp, nlp.units))


@kernel
def multiplier_unit(qp: StageQp) -> float:
    """The divisor of the gradient's error, for methods that first test it without scaling."""
    return max(1.0, 0.01 * largest(qp.costates))


@kernel
def largest_in_units(slopes: Matrix, units: Vector) -> float:
    """The largest gradient or costate entry times its unit: what a change of one unit costs."""
    result = 0.0
    for i in range(slopes.shape[1]):
        most = 0.0
        for k in range(slopes.shape[0]):
            most = max(most, abs(slopes[k, i]))
        result = max(result, most * units[i])
    return result
