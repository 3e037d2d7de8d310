"""The controller's view of the world, with distance queries for the robot's body."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nmpc_ros.core.arrays import Array, Matrix, Vector
from nmpc_ros.core.checkpoint import Checkpointed
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.navigation.clearance import Clearance
from nmpc_ros.navigation.collision_checker import (
    CollisionChecker,
    begin_check,
    check_pose,
    make_collision_checker,
)
from nmpc_ros.navigation.footprint import Footprint, nearest_to, set_footprint
from nmpc_ros.navigation.local_map import SIZE, LocalMap, cells_round, centre_of, drop_mark, mark_at
from nmpc_ros.perception.view import View
from nmpc_ros.robots.body import Body


class PoseCheck(NamedTuple):
    gaps: Array  # for each pose
    unseen_from: int  # the first pose over unseen space, or the number of poses


class _Query(Struct):
    checker: CollisionChecker
    poses: Matrix
    gaps: Vector
    room: float  # the radius around the origin that also counts as seen


class Surroundings(Checkpointed):
    _checkpointed = "local_map _has_stood"
    body: Body
    margin: float  # as asked, but at least a cell of the grid

    def __init__(self, step: float, body: Body, margin: float) -> None:
        self.local_map, self.clearance, self.footprint = LocalMap(), Clearance(step), Footprint()
        self.checker = make_collision_checker(self.local_map.cells, self.footprint, self.clearance)
        self._query = _Query(checker=self.checker)
        self._check_poses, self._clear_footprint = (
            bind(_check_poses, self._query),
            bind(_clear_footprint, self._query),
        )
        self.body, self._margin = body, margin
        self.clear()

    @property
    def size(self) -> float:
        """The robot's half width with its margin: the unit of the distances that matter to it."""
        return self.body.half_width + self.margin

    @property
    def comfort(self) -> float:
        """The clearance beyond the margin that a path keeps where there is room."""
        return self.body.half_width

    def tune(self, body: Body, margin: float) -> None:
        self.body, self._margin, grid = body, margin, self.local_map.grid
        self._set_scale(grid.resolution if grid else 0.0)
        set_footprint(self.footprint, body)
        self.clearance.set_body(body, far=body.reach + 2 * margin + 0.5)

    def clear(self) -> None:
        self.clearance.set_obstacles(0.0, [])
        self.local_map.set_ellipses(self.clearance.standing_ellipses)
        self.local_map.clear()
        self.avoidance, self._has_stood = "ellipse", False
        self.tune(self.body, self._margin)

    def forget_after_jump(self) -> None:
        """After a jump in pose, everything remembered is in the wrong place."""
        self.local_map.drop_remembered()
        self.local_map.forget_visited()
        self._has_stood = False

    def take(self, view: View) -> None:
        self.clearance.set_obstacles(view.stamp, view.obstacles)
        self.local_map.set_ellipses(self.clearance.standing_ellipses)
        self.avoidance = view.avoidance
        if view.grid is None and self.local_map.grid is not None:
            self.local_map.clear()
        elif view.grid is not self.local_map.grid and view.grid is not None:
            self._has_stood = self._has_stood and self.local_map.grid is not None
            if (
                self.local_map.grid is None
                or self.local_map.grid.resolution != view.grid.resolution
            ):
                self._set_scale(view.grid.resolution)
            self.local_map.take(view.grid)

    def clear_footprint(self, pose: Array) -> None:
        """Mark the footprint as seen and free, and at the start also the room to turn in."""
        self.local_map.centre_on(*pose.tolist()[:2])
        if self.local_map.grid is not None:
            self.checker.pose[:] = pose
            self._query.room = 0.0 if self._has_stood else self.body.reach + self.margin
            self._clear_footprint.run()
            self._has_stood = True

    def check_grid(self, poses: Array, far: float, *, with_ellipses: bool = False) -> PoseCheck:
        """Each pose's gap to the grid's obstacles, capped at `far`."""
        query, checker = self._query, self.checker
        query.poses, query.gaps = np.ascontiguousarray(poses), np.empty(len(poses))
        begin_check(checker, far, with_ellipses=with_ellipses)
        return PoseCheck(query.gaps, self._check_poses.run())

    def check_static(self, poses: Array, far: float) -> PoseCheck:
        """Like `check_grid`, but including the stationary ellipses."""
        return self.check_grid(poses, far, with_ellipses=True)

    def covers_unseen(self, x: float, y: float, yaw: float) -> bool:
        self.checker.pose[:] = x, y, yaw
        begin_check(self.checker, 0.0, with_ellipses=False)
        return bool(self.checker.measure.run())

    def is_unseen(self, x: float, y: float) -> bool:
        if self.local_map.grid is None or math.isnan(x):
            return False
        cell, left, bottom = self.local_map.origin
        i, j = math.floor(x / cell) - left, math.floor(y / cell) - bottom
        return 0 <= i < SIZE and 0 <= j < SIZE and bool(self.local_map.cells.unseen[j, i])

    def _set_scale(self, resolution: float) -> None:
        body, self.margin = self.body, max(self._margin, resolution)
        cell = resolution or min(max(self.size / 7, 0.005), max(0.05, self.size / 14))
        self.local_map.set_scale(cell, body.reach + self.margin + self.comfort + cell)


def _check_poses(query: _Query) -> int:
    first = query.gaps.size
    for k in range(query.gaps.size):
        if check_pose(query.checker, query.poses[k, 0], query.poses[k, 1], query.poses[k, 2]):
            first = k
        query.gaps[k] = query.checker.gap
    return first


def _clear_footprint(query: _Query) -> int:
    cells, footprint, (x, y, yaw) = query.checker.cells, query.checker.footprint, query.checker.pose
    cos, sin = math.cos(yaw), math.sin(yaw)
    left, right, bottom, top = cells_round(cells, x, y, max(query.room, footprint.reach))
    for j in range(bottom, top):
        for i in range(left, right):
            cx, cy = mark_at(cells, i, j) if cells.marks[j, i] else centre_of(cells, i, j)
            dx, dy = cx - x, cy - y
            gap = nearest_to(footprint, cos * dx + sin * dy, cos * dy - sin * dx)[0]
            if gap < 0.0 or dx * dx + dy * dy < query.room**2:
                cells.unseen[j, i] = 0
            if gap < -cells.cell and cells.marks[j, i]:  # no obstacle can be inside the body
                drop_mark(cells, i, j)
    return 0
