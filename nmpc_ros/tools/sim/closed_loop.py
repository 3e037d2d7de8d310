"""A scenario without ROS: the parts of the nodes on a simulated clock, as fast as they run."""

from __future__ import annotations

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from nmpc_ros.control.controller import Controller
from nmpc_ros.control.cycle import Cycle
from nmpc_ros.control.pilot import Pipeline
from nmpc_ros.control.scenario.load import Scenario
from nmpc_ros.control.scenario.simulator_settings import SystemSimulatorSettings
from nmpc_ros.control.system.controller import SystemController
from nmpc_ros.io.runs.recording import BaseRecording, Recording, SystemRecording, empty_recording
from nmpc_ros.perception.scan import Mount, Scan
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.reading import Reading
from nmpc_ros.robots.registry import find_user_system
from nmpc_ros.tools.sim.simulator import Simulation, Simulator, SystemSimulator

_log = logging.getLogger(__name__)
_MOST_LINES = 3600  # of progress

Task = tuple[float, Callable[[], None]]  # its period, and what it does
RecordingT = TypeVar("RecordingT", bound=BaseRecording)


class Scheduler(ABC, Generic[RecordingT]):
    controller: Cycle
    simulator: Simulation[Any]
    recording: RecordingT

    def __init__(self, scenario: Scenario, perception: Iterable[Task] = ()) -> None:
        self.now = 0.0
        self.duration = scenario.recorder.duration
        log_period = max(1.0, scenario.controller.period, self.duration / _MOST_LINES)
        # Where tasks fall due together, they run in this order.
        self._tasks: list[Task] = [
            (1 / scenario.simulator.rate, self._sense),
            *perception,
            (scenario.controller.period, self._control),
            (log_period, lambda: _log.info(self.recording.progress())),
        ]
        self._runs = [0] * len(self._tasks)

    def run(self, until: float = math.inf) -> RecordingT:
        """Continue until the run ends, or until the given time."""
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


class ClosedLoop(Scheduler[Recording]):
    controller: Controller
    simulator: Simulator

    def __init__(
        self, scenario: Scenario, controller: Controller | None = None, engine: str = "builtin"
    ) -> None:
        """A series of runs can share a `controller`, if only live parameters differ."""
        self.simulator = Simulator(scenario.simulator, 0.0, engine, scenario.obstacles.fixed)
        self.controller = controller or Controller(scenario.controller, real_time=False)
        self.controller.tune(scenario.controller)
        self.controller.reset()
        self._pipeline = Pipeline(scenario, self.controller)
        self.world = self._pipeline.world
        self.recording = empty_recording(scenario)
        laser = scenario.simulator.laser
        scanning = [(1 / laser.rate, self._scan)] if laser.beams else []
        super().__init__(scenario, [*scanning, (1 / scenario.obstacles.rate, self._find_obstacles)])

    def _observe(self, measurement: Odometry) -> None:
        self._pipeline.observe(measurement)

    def _scan(self) -> None:
        laser, truth = self.simulator.settings.laser, self.simulator.advance(self.now)
        ranges, stamp, time_increment = self.simulator.scan(truth)
        limits, zero_is_free = (0.0, laser.reach), self.world.settings.scan_zero_is_free
        scan = Scan.of_laser(
            stamp, ranges, laser.angles, limits, time_increment, Mount(), zero_is_free
        )
        self._pipeline.add_scan("scan", scan)

    def _find_obstacles(self) -> None:
        view = self._pipeline.update_view(self.now)
        self.recording.add_obstacles(self.now, view.obstacles)
        if view.grid is not None:
            self.recording.add_grid(self.now, view.grid)

    def _control(self) -> None:
        controller, recording = self.controller, self.recording
        super()._control()
        if len(controller.global_path.points) and controller.local_path is not None:
            recording.add_global_path(
                self.now, controller.global_path.points, controller.goal_height
            )


class SystemLoop(Scheduler[SystemRecording]):
    controller: SystemController

    def __init__(self, scenario: Scenario) -> None:
        """Each part builds its own copy of the problem, as each node would."""
        settings, plant = scenario.controller, scenario.simulator
        self.simulator = SystemSimulator(find_user_system(plant.robot), plant, 0.0)
        self.controller = SystemController(
            find_user_system(settings.robot), settings, real_time=False
        )
        self.recording = SystemRecording(find_user_system(settings.robot), settings)
        super().__init__(scenario)

    def _observe(self, measurement: Reading) -> None:
        self.controller.observe(measurement)


def make_loop(scenario: Scenario, engine: str = "builtin") -> ClosedLoop | SystemLoop:
    if isinstance(scenario.simulator, SystemSimulatorSettings):
        return SystemLoop(scenario)
    return ClosedLoop(scenario, engine=engine)
