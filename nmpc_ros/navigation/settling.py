"""Whether a system has come to its goal, and stays there."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.checkpoint import Checkpointed
from nmpc_ros.robots.user_system import UserSystem


class Settling(Checkpointed):
    """It must stay near for half a horizon. With no goal in its problem, any place will do."""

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
