"""Checks the footprint at one pose at a time, for its gap to obstacles and for unseen space.

The work is behind a `Routine`, so that it is compiled once for all the kernels that call it.
"""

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
    measure_ellipses: Routine  # the stationary ones only
    pose: Vector
    ellipse_gap: Vector
    with_ellipses: int
    far: float  # gaps are capped at this
    gap: float
    unseen_x: float  # the first unseen point that was covered; NaN until then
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
    """Store the pose's gap in the checker. Returns whether it is the first over unseen space."""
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
