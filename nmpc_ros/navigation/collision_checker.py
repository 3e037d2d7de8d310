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
    footprint: Footprint
    measure: Routine
    measure_ellipses: Routine  # those that stand still
    pose: Vector
    ellipse_gap: Vector
    with_ellipses: int
    far: float  # gaps beyond it are given as that
    gap: float
    unseen_x: float  # NaN until it has met any
    unseen_y: float


def make_collision_checker(
    cells: Cells, footprint: Footprint, clearance: Clearance
) -> CollisionChecker:
    checker = CollisionChecker(
        cells=cells,
        footprint=footprint,
        measure_ellipses=clearance.standing_gap,
        pose=clearance.pose,
        ellipse_gap=clearance.gap,
    )
    checker.measure = bind(_measure, checker)
    return checker


def begin_check(checker: CollisionChecker, far: float, *, with_ellipses: bool) -> None:
    checker.far, checker.with_ellipses = far, with_ellipses
    checker.unseen_x = checker.unseen_y = math.nan


@kernel
def check_pose(checker: CollisionChecker, x: float, y: float, yaw: float) -> bool:
    """Whether this pose is the first to. It leaves the pose's gap in the checker."""
    checker.pose[0], checker.pose[1], checker.pose[2] = x, y, yaw
    return bool(checker.measure.run())


def _measure(checker: CollisionChecker) -> int:
    cells, pose = checker.cells, (checker.pose[0], checker.pose[1], checker.pose[2])
    checker.gap = (
        gap_at(cells, checker.footprint, pose, checker.far) if cells.grid.size else checker.far
    )
    if checker.with_ellipses and cells.ellipses.shape[0]:
        checker.measure_ellipses.run()
        checker.gap = min(checker.gap, checker.ellipse_gap[0])
    if not math.isnan(checker.unseen_x):
        return 0
    checker.unseen_x, checker.unseen_y = unseen_under(cells, checker.footprint, pose, 0.0)
    return not math.isnan(checker.unseen_x)
