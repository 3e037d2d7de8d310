"""Whether a pose counts as the route's end."""

from __future__ import annotations

import math
from typing import NamedTuple

from nmpc_ros.core.arrays import Array
from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.navigation.settings import NavigationSettings
from nmpc_ros.robots.odometry import wrapped


class GoalChecker(NamedTuple):
    global_path: GlobalPath
    settings: NavigationSettings

    @property
    def point(self) -> Array:
        point: Array = self.global_path.points[-1]
        return point

    @property
    def yaw(self) -> float:
        """NaN if any will do."""
        is_free = self.settings.heading_tolerance >= math.pi
        return math.nan if is_free else float(self.global_path.yaws[-1])

    def turn_from(self, pose: Array) -> float:
        return 0.0 if math.isnan(self.yaw) else wrapped(self.yaw - pose[2])

    def errors(self, pose: Array) -> tuple[float, float]:
        """In position and heading, as shares of their tolerances."""
        return (
            math.dist(pose[:2], self.point) / self.settings.goal_tolerance,
            abs(self.turn_from(pose)) / self.settings.heading_tolerance,
        )

    def holds(self, pose: Array) -> bool:
        return max(self.errors(pose)) <= 1
