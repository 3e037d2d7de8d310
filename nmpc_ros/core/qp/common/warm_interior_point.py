"""The interior point as a complete QP method, warm-started from the last solution if possible."""

from __future__ import annotations

from nmpc_ros.core.kernels.dense import fill
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.interior_point import solve_interior_point
from nmpc_ros.core.qp.common.kkt import Kkt
from nmpc_ros.core.qp.common.slacks import Slacks, empty_slacks
from nmpc_ros.core.qp.common.stage_qp import QpMethod, check_limits, scale_in_units


class _Method(Struct):
    slacks: Slacks
    iterate: Routine


def warm_interior_point(kkt: Kkt) -> QpMethod:
    slacks = empty_slacks(kkt)
    method = _Method(slacks=slacks, iterate=bind(solve_interior_point, slacks))
    return QpMethod(
        prepare=bind(_prepare, method), solve=bind(_solve, method), find_costates=kkt.find_costates
    )


def _prepare(method: _Method) -> int:
    qp = method.slacks.kkt.qp
    method.slacks.scale = scale_in_units(qp, qp.units)
    return check_limits(qp)


def _solve(method: _Method) -> int:
    slacks, qp = method.slacks, method.slacks.kkt.qp
    qp.iterations = 0
    status = method.iterate.run()
    if status != Status.OK and slacks.warm:
        slacks.warm = False
        status = method.iterate.run()
    slacks.warm = status == Status.OK
    if status != Status.OK:
        fill(qp.y, 0.0)
    return status
