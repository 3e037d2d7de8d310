"""Deadband compensation, for motors that ignore small commands."""

from __future__ import annotations

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.checkpoint import Checkpointed
from nmpc_ros.robots.robot import Robot


class Deadband(Checkpointed):
    """An input below the deadband is sent as pulses that have the same average."""

    _checkpointed = "_owed"

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._owed = np.zeros(len(robot.rest))

    def pulse(self, wanted: Array) -> Array:
        if (least := self._robot.deadband) is None:
            return wanted
        due = wanted + self._owed
        is_due = (np.abs(due) >= least / 2) & (due * wanted > 0)
        return np.where(np.abs(wanted) >= least, wanted, np.copysign(least, due) * is_due)

    def cut(self, command: Array) -> Array:
        """Zero what is below the deadband, as the motors would. Braking must not be pulsed."""
        least = self._robot.deadband
        if least is None or command is self._robot.rest:
            return command
        return command * (np.abs(command) >= least)

    def note(self, wanted: Array, sent: Array) -> None:
        if (least := self._robot.deadband) is not None:
            owed = np.clip(self._owed + wanted - sent, -least / 2, least / 2)
            self._owed = owed * (wanted is not self._robot.rest)
