"""Decides what is sent: the new plan's command, the last good plan's, or the safe action."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from nmpc_ros.control.optimiser import Plan
from nmpc_ros.control.safety import DIVERGES
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.robots.controlled_system import ControlledSystem

GRACE = 0.25  # s for which the last checked plan may replace a failed one
NO_DATA = "nothing usable has arrived"


class Command(NamedTuple):
    wanted: Array  # the next plan continues from this
    sent: Array  # the same, after deadband compensation


def staleness(topic: str, age: float, timeout: float) -> str:
    """Why the topic's last message is too old, or an empty string."""
    if timeout and age == math.inf:
        return f"{NO_DATA} on {topic}"
    return f"the last message on {topic} is {age:.2f} s old" if 0 < timeout < abs(age) else ""


class Supervisor(ABC):
    def __init__(
        self, system: ControlledSystem, settings: ControllerSettings, grace: float = GRACE
    ) -> None:
        self.settings, self._grace = settings, grace
        # Each stage's end time.
        self._ends = np.cumsum(system.problem.steps[: system.problem.horizon])
        self.forget()

    def forget(self) -> None:
        self.plan: Plan | None = None  # the last plan that passed its check

    def approve(self, status: Status, plan: Plan) -> Command | str:
        """The plan's first command, or the reason for rejecting it."""
        if not status.succeeded:
            return f"the solver failed: {status}"
        if not math.isfinite(np.add.reduce(plan.states, None)):
            return DIVERGES
        verdict = self._check(plan)
        if not isinstance(verdict, str):
            self.plan = plan
        return verdict

    def fallback(self, start: float, state: Array) -> Command | None:
        """The last checked plan's command for this time, while that is fresh and still safe."""
        plan, stage = self.plan, self._stage(start)
        if plan is None or stage is None or start - plan.start > self._grace:
            return None
        verdict = self._check(
            Plan(start, np.vstack([state, plan.states[stage + 1 :]]), plan.inputs[stage:])
        )
        return None if isinstance(verdict, str) else verdict

    @abstractmethod
    def brake(self, start: float, last_command: Array, state: Array | None) -> Command:
        """The safe action's next command. The state is None where it is not known."""

    @abstractmethod
    def _check(self, plan: Plan) -> Command | str:
        """The command that begins this plan, or an objection."""

    def _stage(self, start: float) -> int | None:
        if self.plan is None:
            return None
        middle = start - self.plan.start + 0.5 * self.settings.period
        stage = int(self._ends.searchsorted(middle, "right"))
        return stage if middle >= 0 and stage < len(self.plan.inputs) else None
