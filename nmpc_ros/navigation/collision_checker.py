"""The body tried at one pose after another, for compiled code: its gaps, and the first unseen space
that it covers. The work is behind a routine, so that it is compiled once for all who ask."""

from __future__ import annotations

import math

from nmpc_ros.core.arrays import Vector
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.navigation.clearance import Clearance
from nmpc_ros.navigation.footprint import Footprint, gap_at, unseen_under
from nmpc_ros.navigation.local_map import Cells


class CollisionChecker(Struct):
    cells: Cells
    shape: Footprint
    measure: Routine
    measure_ellipses: Routine  # those that stand still
    pose: Vector
    ellipse_gap: Vector
    heeds_ellipses: int
    far: float  # gaps beyond it are given as that
    gap: float
    unseen_x: float  # NaN until it has met any
    unseen_y: float


def make_collision_checker(
    cells: Cells, shape: Footprint, clearance: Clearance
) -> CollisionChecker:
    probe = CollisionChecker(
        cells=cells,
        shape=shape,
        measure_ellipses=clearance.standing_gap,
        pose=clearance.pose,
        ellipse_gap=clearance.gap,
    )
    probe.measure = bind(_measure, probe)
    return probe


def begin_probing(probe: CollisionChecker, far: float, *, heeds_ellipses: bool) -> None:
    probe.far, probe.heeds_ellipses = far, heeds_ellipses
    probe.unseen_x = probe.unseen_y = math.nan


@kernel
def meets_unseen(probe: CollisionChecker, x: float, y: float, yaw: float) -> bool:
    """Whether this pose is the first to. It leaves the pose's gap in the probe."""
    probe.pose[0], probe.pose[1], probe.pose[2] = x, y, yaw
    return bool(probe.measure.run())


def _measure(probe: CollisionChecker) -> int:
    cells, pose = probe.cells, (probe.pose[0], probe.pose[1], probe.pose[2])
    probe.gap = gap_at(cells, probe.shape, pose, probe.far) if cells.grid.size else probe.far
    if probe.heeds_ellipses and cells.ellipses.shape[0]:
        probe.measure_ellipses.run()
        probe.gap = min(probe.gap, probe.ellipse_gap[0])
    if not math.isnan(probe.unseen_x):
        return 0
    probe.unseen_x, probe.unseen_y = unseen_under(cells, probe.shape, pose, 0.0)
    return not math.isnan(probe.unseen_x)
