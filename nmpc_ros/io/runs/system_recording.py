"""What happened in a system's run."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.control.health import Health
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.core.arrays import Array
from nmpc_ros.io.runs.record import Record
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.robots.reading import Reading
from nmpc_ros.robots.user_system import UserSystem


class SystemRecording(Record):
    def __init__(self, system: UserSystem, settings: ControllerSettings) -> None:
        super().__init__(system, settings.goal_tolerance)
        self.system: UserSystem = system
        system.tune(settings.tuning)
        self._state: Array = np.full(len(system.model.state_names), math.nan)
        self._has_diverged = False
        self._interval = 0.19 * settings.period  # a fast sensor must not fill the memory

    def add_truth(self, truth: Reading) -> None:
        """One topic may give only some of the states. None at all is a plant that has diverged."""
        is_absent = np.isnan(truth.values)
        self._has_diverged = bool(is_absent.all())
        if self._has_diverged:
            return
        self._state = np.where(is_absent, self._state, truth.values)
        last = self.samples[-1].truth.stamp if self.samples else -math.inf
        if truth.stamp - last >= self._interval:
            super().add_truth(Reading(truth.stamp, self._state))
        elif truth.stamp <= last:
            self.samples[-1] = self.samples[-1]._replace(truth=Reading(last, self._state))

    def add_health(self, now: float, health: Health) -> None:
        if len(health.targets) == len(self.system.goal.targets):  # or it is another system's
            super().add_health(now, health)

    @property
    def latest(self) -> Health:
        if self._has_diverged:
            return super().latest._replace(mode=Mode.STOPPED, reason="the plant has diverged")
        return super().latest

    @property
    def has_ended(self) -> bool:
        return self._has_diverged

    @property
    def goal_distance(self) -> float | None:
        if not self.health:
            return None
        distance = self.system.goal.distance(self._state, self.latest.targets)
        return distance if math.isfinite(distance) else None

    def progress(self) -> str:
        distance = self.goal_distance
        to_go = "" if distance is None else f"{distance:.3g} from the goal, "
        return f"{self.elapsed:4.1f} s  {to_go}{self.latest.headline}"

    def _is_truly_there(self, distance: float | None) -> bool:
        """Where the truth decides nothing, the controller's word stands."""
        return distance is None or super()._is_truly_there(distance)
