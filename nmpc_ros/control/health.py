"""The controller's status, as the diagnostics report it."""

from __future__ import annotations

from typing import NamedTuple

from nmpc_ros.navigation.mode import Mode


class Health(NamedTuple):
    mode: Mode
    reason: str
    failures: int = 0  # solves that failed, and plans that the supervisor refused
    preparation_us: float = 0.0  # of the last solve
    feedback_us: float = 0.0
    targets: tuple[float, ...] = ()  # a user system's present references

    @property
    def headline(self) -> str:
        return headline_of(self.mode.value, self.reason)


def headline_of(state: str, reason: str) -> str:
    return ": ".join(filter(None, [state, reason]))
