"""A command timeout: actuators left alone would hold their last command for ever."""

from __future__ import annotations

import math
from collections.abc import Sequence

from nmpc_ros.errors import InputError
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.robot import Robot


class CommandHold:
    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._command, self._taken, self.expiry = [0.0], -math.inf, -math.inf

    def checked(self, command: Sequence[float]) -> list[float]:
        count = len(self._robot.rest)
        if len(command) != count or not all(map(math.isfinite, command)):
            raise InputError(f"a command is {count} finite numbers, not {list(command)}")
        return list(command)

    def take(self, now: float, command: Sequence[float], timeout: float) -> None:
        self._command, self._taken, self.expiry = self.checked(command), now, now + timeout

    def acting(self, now: float, odometry: Odometry | None) -> list[float]:
        """The last command while it is fresh, and then the robot's own safe action."""
        if self._taken <= now < self.expiry:
            return self._command
        robot = self._robot
        safe: list[float] = (
            robot.rest if odometry is None else robot.unattended(odometry)
        ).tolist()
        return safe
