"""Decides whether a robot, or a user's system, has reached its goal."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.checkpoint import Checkpointed
from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.navigation.settings import NavigationSettings
from nmpc_ros.robots.odometry import wrapped
from nmpc_ros.robots.user_system import UserSystem


class GoalChecker(NamedTuple):
    global_path: GlobalPath
    settings: NavigationSettings

    @property
    def point(self) -> Array:
        point: Array = self.global_path.points[-1]
        return point

    @property
    def yaw(self) -> float:
        """The goal's heading; NaN if any will do."""
        is_free = self.settings.heading_tolerance >= math.pi
        return math.nan if is_free else float(self.global_path.yaws[-1])

    def turn_from(self, pose: Array) -> float:
        return 0.0 if math.isnan(self.yaw) else wrapped(self.yaw - pose[2])

    def errors(self, pose: Array) -> tuple[float, float]:
        """The errors in position and heading, as fractions of their tolerances."""
        return (
            math.dist(pose[:2], self.point) / self.settings.goal_tolerance,
            abs(self.turn_from(pose)) / self.settings.heading_tolerance,
        )

    def holds(self, pose: Array) -> bool:
        return max(self.errors(pose)) <= 1


class SystemGoalChecker(Checkpointed):
    """A system must stay near its goal for half a horizon. With no goal, it must stay still."""

    _checkpointed = "_since _place"

    def __init__(self, system: UserSystem) -> None:
        self._goal, self._dwell = system.goal, float(system.times[-1]) / 2
        self.reset()

    def reset(self) -> None:
        self.distance, self.is_settled = math.nan, False
        self._since = math.inf
        self._place: Array | float = math.inf

    def update(self, now: float, state: Array, targets: Array, tolerance: float) -> None:
        self.distance = self._goal.distance(state, targets)
        moved = np.abs(state - self._place).max()
        if not (self.distance if self._goal.exists else moved) <= tolerance:
            self._since, self._place = math.inf, state.copy()
        else:
            self._since = min(self._since, now)
        self.is_settled = now - self._since >= self._dwell
