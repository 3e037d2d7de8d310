"""Turns a global path into the reference of a robot that must be actively held at its goal."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.checkpoint import Checkpointed
from nmpc_ros.navigation.detours import Detours, Motion
from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.navigation.joining import join, rejoin
from nmpc_ros.navigation.local_path import LocalPath
from nmpc_ros.navigation.profile import Profile
from nmpc_ros.navigation.settings import NavigationSettings
from nmpc_ros.navigation.surroundings import Surroundings
from nmpc_ros.robots.odometry import wrapped
from nmpc_ros.robots.robot import HoldingRobot, Reference

_STAYING = 2.0  # a robot that has arrived stays arrived within this many tolerances
_MOST_CLIMB = 2.0  # m of height between the robot and a reference that moves along a path
_CORNER = 0.15  # m from a cusp, where the next leg begins


class SetPoints(Checkpointed):
    """The counterpart of `Navigator`. A near goal is a step; a far one is reached along a path."""

    local_path: LocalPath | None
    _is_step: bool
    wants_rest = False
    _checkpointed = (
        "global_path local_path is_holding goal_height _given _later _started _is_step _goal _yaw "
        "_bearing _climb _detours"
    )

    def __init__(
        self, robot: HoldingRobot, surroundings: Surroundings, settings: NavigationSettings
    ) -> None:
        self._robot, self._settings, self.goal_height = robot, settings, 0.0
        self._around = surroundings
        self._detours = Detours(robot, surroundings, settings) if robot.is_mobile else None
        self._profile = Profile(settings.horizon, settings.step)
        self.set_global_path(GlobalPath.of([]))

    @property
    def obstruction(self) -> str:
        return self._detours.obstruction if self._detours else ""

    @property
    def is_searching(self) -> bool:
        return self._detours is not None and self._detours.is_busy

    def tune(self, settings: NavigationSettings) -> None:
        self._settings = settings
        if self._detours:
            self._detours.settings = settings

    def is_update(self, global_path: GlobalPath) -> bool:
        """Only a path can be an update. A goal near the last one is simply the next step."""
        return len(global_path.points) > 1 and global_path.is_update_of(
            self.global_path, self._around.size, math.pi
        )

    def set_global_path(self, global_path: GlobalPath, *, is_update: bool = False) -> None:
        self._outdated = (
            (self.local_path, self.global_path)
            if is_update and self.local_path and len(global_path.points) > 1
            else None
        )
        self._given = global_path
        self.restart()

    def restart(self) -> None:
        self._later, self._started = list(self._given.later), math.nan
        self._begin(self._given)

    def pause(self, now: float) -> None:
        self.is_holding = False

    def relocate(self, pose: Array) -> None:
        self._begin(self.global_path)

    def update(self, now: float, state: Array, last_command: Array, is_at_rest: bool) -> None:
        if math.isnan(self._started):
            self._started = now
        while self._later and now - self._started >= self._later[0][0] - 1e-6:
            self._begin(self._later.pop(0)[1])
        robot, settings = self._robot, self._settings
        pose, height = robot.poses(state), float(robot.heights(state))
        local_path = self.local_path or self._start_local_path(now, pose, height)
        if not self._is_step:
            local_path.follow(pose[:2], 4 * self._around.size)
            if not local_path.is_last_leg and local_path.remaining < _CORNER:
                local_path.next_leg()
            if local_path.to_go > _STAYING * settings.goal_tolerance + _CORNER:
                self.is_holding = False
                return  # a lap passes its own goal
        x, y, yaw = pose.tolist()
        error = max(
            math.dist((x, y, height), self._goal) / settings.goal_tolerance,
            abs(wrapped(yaw - self._yaw)) / settings.heading_tolerance,
            robot.residual_motion(state),
        )
        self.is_holding = error <= (_STAYING if self.is_holding else 1.0)

    def review(self, now: float, pose: Array, last_command: Array) -> None:
        if self._detours and self.local_path is not None:
            before = self.local_path
            before.follow(pose[:2], 4 * self._around.size)
            self.local_path = self._detours.review(before, now, Motion(pose), math.nan)
            self._is_step = self._is_step and self.local_path is before

    def note_unseen(self, point: tuple[float, float]) -> None:
        """Unlike `Navigator`, it does not turn to look at unseen space."""

    def stall(self, now: float) -> str:
        return self.obstruction

    def reference(self, now: float, state: Array, last_command: Array) -> Reference:
        assert self.local_path is not None
        robot, settings, local_path = self._robot, self._settings, self.local_path
        yaw = float(robot.poses(state)[2])
        facing = yaw + wrapped(self._yaw - yaw)
        if self._is_step:
            step = self._profile.at(self.global_path.points[-1], self._bearing)
            return step._replace(heights=self.goal_height, facing=facing)
        cruise = settings.cruise_speed
        bearing = float(local_path.poses(np.array([local_path.progress]))[0, 2])
        along = self._profile.along(local_path, robot.mobility, settings, (cruise, bearing))
        to_go = local_path.to_go - settings.step * np.cumsum(along.speeds)
        heights, height = np.interp(-to_go, *self._climb), float(robot.heights(state))
        heights = np.clip(heights, height - _MOST_CLIMB, height + _MOST_CLIMB)
        return along._replace(heights=heights, facing=facing)

    def _begin(self, global_path: GlobalPath) -> None:
        if not self._robot.is_mobile:  # on a rail, only the last x means anything
            global_path = GlobalPath.of(global_path.points[-1:] * (1, 0))
        self.global_path, self.is_holding = global_path, False
        self.local_path = None
        if self._detours:
            self._detours.restart()

    def _start_local_path(self, now: float, pose: Array, height: float) -> LocalPath:
        """A yaw or height that the global path leaves open keeps its present value."""
        global_path = self.global_path
        points, heights = global_path.points, np.nan_to_num(global_path.heights, nan=height)
        self.goal_height = float(heights[-1])
        self._goal = *points[-1].tolist(), self.goal_height
        self._yaw = float(pose[2] if math.isnan(global_path.yaws[-1]) else global_path.yaws[-1])
        self._bearing = math.atan2(*(points[-1] - pose[:2])[::-1])
        is_near = math.dist((*pose[:2], height), self._goal) <= self._settings.step_within
        self._is_step = (len(points) == 1 and is_near) or not self._robot.is_mobile
        if len(points) == 1:
            points, heights = np.vstack([pose[:2], points]), np.append(height, heights)
        arcs = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T) + 1e-9))
        # Heights go by distance to the goal, which a detour does not change. The last 5 cm are
        # level.
        self._climb = arcs - arcs[-1] - 0.05, heights
        mobility, outdated, self._outdated = self._robot.mobility, self._outdated, None
        if outdated:
            self.local_path = rejoin(*outdated, global_path, pose, mobility, self._around.size)
        else:
            self.local_path = join(global_path, pose, mobility, self._around.size)
        self.review(now, pose, self._robot.rest)
        return self.local_path
