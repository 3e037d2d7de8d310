"""The node `simulator`: the built-in plant, or MuJoCo, in real time."""

from __future__ import annotations

import argparse
import time
from array import array
from collections.abc import Sequence
from typing import Any

from rosgraph_msgs.msg import Clock as ClockMessage
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Float64MultiArray

from nmpc_ros.errors import InputError
from nmpc_ros.nodes.base import STEADY
from nmpc_ros.nodes.messages import header, time_message
from nmpc_ros.nodes.sensors import sensor_of
from nmpc_ros.nodes.tunable import NODE_OPTIONS, TunableNode
from nmpc_ros.robots.registry import find_robot
from nmpc_ros.scenario.load import load_scenario
from nmpc_ros.scenario.simulator_settings import ENGINES, SimulatorSettings, simulator_defaults
from nmpc_ros.sim.simulator import Simulator
from nmpc_ros.world.ellipse import Ellipse


class SimulatorNode(TunableNode):
    """With `use_sim_time` it is the source of /clock, so its own timer cannot follow that."""

    settings: SimulatorSettings

    def __init__(
        self,
        wait_for_recorder: bool = False,
        engine: str = "builtin",
        fixed: Sequence[Ellipse] = (),
        **options: Any,
    ) -> None:
        super().__init__("simulator", **NODE_OPTIONS, **options)
        self.declare_settings(simulator_defaults)
        self._is_waiting = wait_for_recorder
        self._started = time.monotonic()
        self._clock_publisher = None
        if self.get_parameter("use_sim_time").value:
            self._clock_publisher = self.create_publisher(ClockMessage, "/clock", 10)
        self._simulator = Simulator(self.settings, self.now(), engine, fixed)
        self._sensor = sensor = sensor_of(find_robot(self.settings.robot), self.settings.frame)
        self._odometry = self.create_publisher(sensor.kind, sensor.topic, 10)
        self._truth = self.create_publisher(sensor.kind, "ground_truth", 200)
        self.create_subscription(Float64MultiArray, "command", self._on_command, 10)
        pace = self.settings.pace if self._clock_publisher else 1.0
        self.create_timer(1 / (pace * self.settings.rate), self._step, clock=STEADY)
        if self.settings.laser.beams:
            self._scans = self.create_publisher(LaserScan, "scan", 5)
            self.create_timer(1 / (pace * self.settings.laser.rate), self._scan, clock=STEADY)

    def now(self) -> float:
        if self._clock_publisher:
            return self.settings.pace * (time.monotonic() - self._started)
        return super().now()

    def retune(self, names: set[str]) -> None:
        self._simulator.settings = self.settings

    def _on_command(self, message: Float64MultiArray) -> None:
        try:
            self._simulator.send(self.now(), message.data)
        except InputError as error:
            self.complain(error)

    def _step(self) -> None:
        now = self.now()
        if self._clock_publisher:
            self._clock_publisher.publish(ClockMessage(clock=time_message(now)))
        truth = self._simulator.advance(now)
        self._is_waiting = self._is_waiting and not self._truth.get_subscription_count()
        if not self._is_waiting:
            self._odometry.publish(self._sensor.message(self._simulator.sense(truth)))
            self._truth.publish(self._sensor.message(truth))

    def _scan(self) -> None:
        now, laser = self.now(), self.settings.laser
        scan = LaserScan(header=header(now, "base_link"), range_max=laser.reach)
        scan.angle_min, scan.angle_increment = laser.angles
        scan.angle_max = scan.angle_min + (laser.beams - 1) * scan.angle_increment
        scan.ranges = array("f", self._simulator.scan(self._simulator.advance(now)))
        self._scans.publish(scan)


def make_node(arguments: list[str]) -> SimulatorNode:
    parser = argparse.ArgumentParser(prog="nmpc_simulator")
    parser.add_argument("--wait-for-recorder", action="store_true")
    parser.add_argument("--engine", choices=ENGINES, default="builtin")
    parser.add_argument("--scenario", help="a file whose obstacles MuJoCo makes solid")
    given = parser.parse_args(arguments)
    fixed = load_scenario(given.scenario).obstacles.fixed if given.scenario else []
    return SimulatorNode(given.wait_for_recorder, given.engine, fixed)
