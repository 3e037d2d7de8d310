"""The controller's account of itself."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple


class Mode(Enum):
    IDLE = "idle"  # no goal
    WAITING = "waiting"  # for the first odometry or obstacles
    DRIVING = "driving"
    COASTING = "coasting"  # on the last checked plan
    STOPPED = "stopped"  # or braking, for the reason given; it resumes when it can
    STALLED = "stalled"  # it gets nowhere; it stands if there is no way, and else keeps trying
    REACHED = "reached"
    MISSED = "missed"


class Health(NamedTuple):
    mode: Mode
    reason: str
    failures: int = 0  # solves that failed, and plans that the supervisor refused
    preparation_us: float = 0.0  # of the last solve
    feedback_us: float = 0.0

    @property
    def headline(self) -> str:
        return f"{self.mode.value}: {self.reason}" if self.reason else self.mode.value
