"""A scenario without ROS: the nodes' own parts on a simulated clock, as fast as they go."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable

from nmpc_ros.control.controller import Controller
from nmpc_ros.pilot import Halves
from nmpc_ros.records.recording import Recording, empty_recording
from nmpc_ros.scenario.load import Scenario
from nmpc_ros.sim.simulator import Simulator
from nmpc_ros.world.scan import Mount, Scan

_log = logging.getLogger(__name__)


class ClosedLoop:
    def __init__(
        self, scenario: Scenario, controller: Controller | None = None, engine: str = "builtin"
    ) -> None:
        """A series of runs can share a `controller`, if only live parameters differ."""
        self.simulator = Simulator(scenario.simulator, 0.0, engine, scenario.obstacles.fixed)
        self.controller = controller or Controller(scenario.controller, real_time=False)
        self.controller.tune(scenario.controller)
        self.controller.reset()
        self._halves = Halves(scenario, self.controller)
        self.world = self._halves.world
        self.recording = empty_recording(scenario)
        self.now = 0.0
        self.duration = scenario.recorder.duration
        # Where tasks fall due together, they run in this order.
        self._tasks: list[tuple[float, Callable[[], None]]] = [
            (1 / scenario.simulator.rate, self._sense),
            (1 / scenario.obstacles.rate, self._find_obstacles),
            (scenario.controller.period, self._control),
            (1.0, lambda: _log.info(self.recording.progress())),
        ]
        if scenario.simulator.laser.beams:
            self._tasks.insert(1, (1 / scenario.simulator.laser.rate, self._scan))
        self._runs = [0] * len(self._tasks)

    def run(self, until: float = math.inf) -> Recording:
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

    def _sense(self) -> None:
        truth = self.simulator.advance(self.now)
        self._halves.observe(self.simulator.sense(truth))
        self.recording.add_truth(truth)

    def _scan(self) -> None:
        laser, truth = self.simulator.settings.laser, self.simulator.advance(self.now)
        ranges, stamp, time_increment = self.simulator.scan(truth)
        limits, zero_is_free = (0.0, laser.reach), self.world.settings.scan_zero_is_free
        scan = Scan.of_laser(
            stamp, ranges, laser.angles, limits, time_increment, Mount(), zero_is_free
        )
        self._halves.see("scan", scan)

    def _find_obstacles(self) -> None:
        view = self._halves.look(self.now)
        self.recording.add_obstacles(self.now, view.obstacles)
        if view.grid is not None:
            self.recording.add_grid(self.now, view.grid)

    def _control(self) -> None:
        controller, recording = self.controller, self.recording
        command = controller.command(self.now).tolist()
        self.simulator.send(self.now, command)
        controller.prepare()
        recording.add_command(command)
        recording.add_health(self.now, controller.health)
        if len(controller.route.points) and controller.way is not None:
            recording.add_route(self.now, controller.route.points, controller.goal_height)
