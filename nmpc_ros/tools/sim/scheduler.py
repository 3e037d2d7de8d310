"""A scenario without ROS: the nodes' own parts on a simulated clock, as fast as they go."""

from __future__ import annotations

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from nmpc_ros.control.cycle import Cycle
from nmpc_ros.control.scenario.load import Scenario
from nmpc_ros.io.runs.record import Record
from nmpc_ros.tools.sim.simulation import Simulation

_log = logging.getLogger(__name__)
_MOST_LINES = 3600  # of progress

Task = tuple[float, Callable[[], None]]  # its period, and what it does
Kept = TypeVar("Kept", bound=Record)


class Scheduler(ABC, Generic[Kept]):
    controller: Cycle
    simulator: Simulation[Any]
    recording: Kept

    def __init__(self, scenario: Scenario, perception: Iterable[Task] = ()) -> None:
        self.now = 0.0
        self.duration = scenario.recorder.duration
        lines = max(1.0, scenario.controller.period, self.duration / _MOST_LINES)
        # Where tasks fall due together, they run in this order.
        self._tasks: list[Task] = [
            (1 / scenario.simulator.rate, self._sense),
            *perception,
            (scenario.controller.period, self._control),
            (lines, lambda: _log.info(self.recording.progress())),
        ]
        self._runs = [0] * len(self._tasks)

    def run(self, until: float = math.inf) -> Kept:
        """Go on until the run ends, or until the time given."""
        while not self.recording.has_ended:
            due = [round(n * task[0], 9) for n, task in zip(self._runs, self._tasks, strict=True)]
            if min(due) > min(until, self.duration):
                break
            self.now, index = min(due), due.index(min(due))
            self._tasks[index][1]()
            self._runs[index] += 1
        self.recording.timing_us = self.controller.timing.summary_us()
        return self.recording

    @abstractmethod
    def _observe(self, measurement: Any) -> None: ...

    def _sense(self) -> None:
        truth = self.simulator.advance(self.now)
        self._observe(self.simulator.sense(truth))
        self.recording.add_truth(truth)

    def _control(self) -> None:
        controller, recording = self.controller, self.recording
        command = controller.command(self.now).tolist()
        if not controller.is_silent:
            self.simulator.send(self.now, command)
            recording.add_command(command)
        controller.prepare()
        recording.add_health(self.now, controller.health)
