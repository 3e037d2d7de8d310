"""A plant behind a delayed command line."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from typing import Generic, TypeVar

from nmpc_ros.control.scenario.simulator_settings import SimulatorSettings
from nmpc_ros.robots.controlled_system import ControlledSystem
from nmpc_ros.tools.sim.physics.command_hold import CommandHold

Truth = TypeVar("Truth")


class Simulation(ABC, Generic[Truth]):
    """The world stands still until a command starts it."""

    def __init__(self, system: ControlledSystem, settings: SimulatorSettings, now: float) -> None:
        self.system, self.settings, self._hold = system, settings, CommandHold(system)
        self._now, self._begun = now, math.inf
        self._in_flight: deque[tuple[float, list[float]]] = deque()

    def tune(self, settings: SimulatorSettings) -> None:
        self.settings = settings

    def send(self, now: float, command: Sequence[float]) -> None:
        command = self._hold.checked(command)
        if self._begun == math.inf and self.system.starts_run(command):
            self._begun = now
        self._in_flight.append((now + self.settings.delay, self._as_actuated(command)))

    def advance(self, time: float) -> Truth:
        """Run on to `time`, and return the truth."""
        hold, step = self._hold, self._longest_step()
        while self._now < time:
            now, arrival = self._now, self._in_flight[0][0] if self._in_flight else math.inf
            until = min([time, arrival, *(t for t in (hold.expiry, self._begun) if t > now)])
            if until > now + 1e-9 and now >= self._begun:
                until = until if until < now + 1.5 * step else now + step
                truth = None if now < hold.expiry else self._truth(now)
                self._move(hold.acting(now, truth), now, until)
            if until > now:
                self._now = until
                self._note(until)
            if until == arrival:
                hold.take(arrival, self._in_flight.popleft()[1], self.settings.command_timeout)
        return self._truth(time)

    @abstractmethod
    def sense(self, truth: Truth) -> Truth:
        """What the sensors report."""

    @abstractmethod
    def _truth(self, stamp: float) -> Truth: ...

    @abstractmethod
    def _move(self, command: list[float], since: float, until: float) -> None: ...

    def _as_actuated(self, command: list[float]) -> list[float]:
        return command

    def _longest_step(self) -> float:
        return math.inf

    def _note(self, now: float) -> None:
        """Time has moved on."""
