"""What happened in any run, and when it is over."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from nmpc_ros.control.health import Health
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.robots.controlled_system import ControlledSystem

# The controller judges arrival on its estimate, so the truth is given half as much room again.
TRUE_TOLERANCE = 1.5


class Sample(NamedTuple):
    truth: Any  # with a stamp
    command: Sequence[float]
    clearance: float = math.inf  # infinite with no obstacle


class Record(ABC):
    """Starts with the command that starts the run. Times are on the caller's clock."""

    unit = ""  # of `goal_distance`
    number_style = "%.9g"  # in trajectory.csv

    def __init__(self, system: ControlledSystem, goal_tolerance: float) -> None:
        self.system, self.goal_tolerance = system, goal_tolerance
        self.samples: list[Sample] = []
        self.health: list[tuple[float, Health]] = []
        self.timing_us: dict[str, dict[str, float]] = {}
        self._command: Sequence[float] = []
        self._is_driving = False

    def begin(self) -> None:
        """Now, whatever is commanded."""
        self._is_driving = True

    def add_command(self, command: Sequence[float]) -> None:
        if len(command) != len(self.system.rest):  # another robot's, in the same namespace
            return
        if not self._is_driving and self.samples:
            self.samples[-1] = self.samples[-1]._replace(command=command)
        self._command = command
        self._is_driving = self._is_driving or self.system.starts_run(command)

    def add_health(self, now: float, health: Health) -> None:
        self.health.append((now, health))

    def add_truth(self, truth: Any) -> None:
        if not self._is_driving:
            self.samples.clear()
        self.samples.append(Sample(truth, self._command, self._clearance(truth)))

    @property
    def latest(self) -> Health:
        return self.health[-1][1] if self.health else Health(Mode.STOPPED, "no controller")

    @property
    def elapsed(self) -> float:
        return self.samples[-1].truth.stamp - self.samples[0].truth.stamp if self.samples else 0.0

    @property
    @abstractmethod
    def has_ended(self) -> bool:
        """Before its duration is over."""

    @property
    @abstractmethod
    def goal_distance(self) -> float | None: ...

    @abstractmethod
    def progress(self) -> str: ...

    def summary(self) -> dict[str, Any]:
        distance = self.goal_distance
        clearance = min((sample.clearance for sample in self.samples), default=math.inf)
        return {
            "reached": self.latest.mode is Mode.REACHED and self._is_truly_there(distance),
            "time": round(self.elapsed, 3),
            "goal_distance": None if distance is None else round(distance, 4),
            "min_clearance": round(clearance, 4) if clearance < math.inf else None,
            "failures": self.latest.failures,
            "state": self.latest.mode.value,
            "reason": self.latest.reason,
            "timing_us": self.timing_us,
        }

    def _is_truly_there(self, distance: float | None) -> bool:
        return distance is not None and distance <= TRUE_TOLERANCE * self.goal_tolerance

    def _clearance(self, truth: Any) -> float:
        return math.inf
