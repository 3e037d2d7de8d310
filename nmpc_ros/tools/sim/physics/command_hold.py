"""A command timeout: actuators left alone would hold their last command for ever."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from nmpc_ros.core.errors import InputError
from nmpc_ros.robots.controlled_system import ControlledSystem


class CommandHold:
    def __init__(self, system: ControlledSystem) -> None:
        self._system = system
        self._command, self._taken, self.expiry = [0.0], -math.inf, -math.inf

    def checked(self, command: Sequence[float]) -> list[float]:
        count = len(self._system.rest)
        if len(command) != count or not all(map(math.isfinite, command)):
            raise InputError(f"a command is {count} finite numbers, not {list(command)}")
        return list(command)

    def take(self, now: float, command: Sequence[float], timeout: float) -> None:
        self._command, self._taken, self.expiry = self.checked(command), now, now + timeout

    def acting(self, now: float, truth: Any) -> list[float]:
        """The last command while it is fresh, and then the system's safe action."""
        if self._taken <= now < self.expiry:
            return self._command
        system = self._system
        safe: list[float] = (system.rest if truth is None else system.unattended(truth)).tolist()
        return safe
