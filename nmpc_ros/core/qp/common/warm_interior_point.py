"""A QP method made of the interior point alone, started from the last solution where it can be."""

from __future__ import annotations

from nmpc_ros.core.kernels.dense import fill
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.interior_point import solve_interior_point
from nmpc_ros.core.qp.common.kkt import Kkt
from nmpc_ros.core.qp.common.sides import Sides, empty_sides
from nmpc_ros.core.qp.common.stage_qp import QpMethod, check_limits, scale_in_units


class _Method(Struct):
    sides: Sides
    iterate: Routine


def warm_interior_point(kkt: Kkt) -> QpMethod:
    sides = empty_sides(kkt)
    method = _Method(sides=sides, iterate=bind(solve_interior_point, sides))
    return QpMethod(
        prepare=bind(_prepare, method), solve=bind(_solve, method), find_costates=kkt.find_costates
    )


def _prepare(method: _Method) -> int:
    qp = method.sides.kkt.qp
    method.sides.scale = scale_in_units(qp, qp.units)
    return check_limits(qp)


def _solve(method: _Method) -> int:
    sides, qp = method.sides, method.sides.kkt.qp
    qp.iterations = 0
    status = method.iterate.run()
    if status != Status.OK and sides.warm:
        sides.warm = False
        status = method.iterate.run()
    sides.warm = status == Status.OK
    if status != Status.OK:
        fill(qp.y, 0.0)
    return status
