"""A robot's closed loop, with its world."""

from __future__ import annotations

from nmpc_ros.control.controller import Controller
from nmpc_ros.control.pilot import Halves
from nmpc_ros.control.scenario.load import Scenario
from nmpc_ros.io.runs.recording import Recording, empty_recording
from nmpc_ros.perception.scan import Mount, Scan
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.tools.sim.scheduler import Scheduler
from nmpc_ros.tools.sim.simulator import Simulator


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
        self._halves = Halves(scenario, self.controller)
        self.world = self._halves.world
        self.recording = empty_recording(scenario)
        laser = scenario.simulator.laser
        scanning = [(1 / laser.rate, self._scan)] if laser.beams else []
        super().__init__(scenario, [*scanning, (1 / scenario.obstacles.rate, self._find_obstacles)])

    def _observe(self, measurement: Odometry) -> None:
        self._halves.observe(measurement)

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
        super()._control()
        if len(controller.global_path.points) and controller.local_path is not None:
            recording.add_global_path(
                self.now, controller.global_path.points, controller.goal_height
            )
