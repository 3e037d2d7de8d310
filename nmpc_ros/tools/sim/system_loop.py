"""A system's closed loop."""

from __future__ import annotations

from nmpc_ros.control.scenario.load import Scenario
from nmpc_ros.control.system.controller import SystemController
from nmpc_ros.io.runs.system_recording import SystemRecording
from nmpc_ros.robots.reading import Reading
from nmpc_ros.robots.registry import find_user_system
from nmpc_ros.tools.sim.scheduler import Scheduler
from nmpc_ros.tools.sim.system_simulator import SystemSimulator


class SystemLoop(Scheduler[SystemRecording]):
    controller: SystemController

    def __init__(self, scenario: Scenario) -> None:
        """Each part has a problem of its own, as each node would."""
        settings, plant = scenario.controller, scenario.simulator
        self.simulator = SystemSimulator(find_user_system(plant.robot), plant, 0.0)
        self.controller = SystemController(
            find_user_system(settings.robot), settings, real_time=False
        )
        self.recording = SystemRecording(find_user_system(settings.robot), settings)
        super().__init__(scenario)

    def _observe(self, measurement: Reading) -> None:
        self.controller.observe(measurement)
