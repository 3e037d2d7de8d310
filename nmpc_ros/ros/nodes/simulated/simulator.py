"""The node `simulator`: the built-in plant, or MuJoCo, on its topics."""

from __future__ import annotations

import argparse
import math
from array import array
from collections.abc import Sequence
from typing import Any

from sensor_msgs.msg import LaserScan
from std_msgs.msg import Float64MultiArray

from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.control.scenario.simulator_settings import (
    ENGINES,
    SimulatorSettings,
    simulator_defaults,
)
from nmpc_ros.core.errors import InputError
from nmpc_ros.perception.ellipse import Ellipse
from nmpc_ros.ros.nodes.base import STEADY
from nmpc_ros.ros.nodes.messages import header
from nmpc_ros.ros.nodes.sensors import sensors_of
from nmpc_ros.ros.nodes.simulated.clock import LockstepClock
from nmpc_ros.ros.nodes.tunable import NODE_OPTIONS, TunableNode
from nmpc_ros.tools.sim.simulator import Simulation, Simulator, make_simulator

_MIN_CLOCK_RATE = 50.0  # Hz; the nodes' timers can be no finer than the clock


class SimulatorNode(TunableNode):
    settings: SimulatorSettings
    always_holds_clock = False

    def __init__(
        self,
        wait_for_recorder: bool = False,
        engine: str = "builtin",
        fixed: Sequence[Ellipse] = (),
        *,
        owns_clock: bool = False,
        expected: Sequence[str] = (),
        **options: Any,
    ) -> None:
        """With `use_sim_time` it follows /clock, or with `owns_clock` is its source.

        Its own clock starts once the `expected` nodes are running.
        """
        super().__init__("simulator", **NODE_OPTIONS, **options)
        self.declare_settings(simulator_defaults)
        self._is_waiting = wait_for_recorder
        self._source: LockstepClock | None = None
        self._simulator: Simulation[Any] = make_simulator(self.settings, self.now(), engine, fixed)
        _, sensors, self._true_sensor = sensors_of(self._simulator.system, self.settings.frame)
        self._sensors = [(s, self.create_publisher(s.msg_type, s.topic, 10)) for s in sensors]
        self._truth = self.create_publisher(self._true_sensor.msg_type, "ground_truth", 200)
        # Before the clock's subscription, so that a command is handled before the clock advances.
        self.create_subscription(Float64MultiArray, "command", self._on_command, 10)
        self._jobs = [(self.settings.rate, self._measure)]
        if self.settings.laser.beams:
            self._scans = self.create_publisher(LaserScan, "scan", 5)
            self._jobs.append((self.settings.laser.rate, self._scan))
        if owns_clock and self.uses_sim_time:
            finest = max(_MIN_CLOCK_RATE, *(rate for rate, _ in self._jobs))
            self._step = 1 / (self.settings.rate * math.ceil(finest / self.settings.rate))
            pace = self.settings.pace
            self._source = LockstepClock(self, self._step, pace, self._do_what_is_due, expected)
        else:
            for rate, job in self._jobs:
                self.create_timer(1 / rate, job, clock=None if self.uses_sim_time else STEADY)

    def now(self) -> float:
        return self._source.now if self._source else super().now()

    def retune(self, names: set[str]) -> None:
        self._simulator.tune(self.settings)

    def _on_command(self, message: Float64MultiArray) -> None:
        try:
            self._simulator.send(self.now(), message.data)
        except InputError as error:
            self.log_error(error)

    def _do_what_is_due(self) -> None:
        middle = self.now() + self._step / 2  # so that rounding cannot move a job by a step
        for rate, job in self._jobs:
            if math.floor(rate * middle) > math.floor(rate * (middle - self._step)):
                job()

    def _measure(self) -> None:
        truth = self._simulator.advance(self.now())
        self._is_waiting = self._is_waiting and not self._truth.get_subscription_count()
        if not self._is_waiting:
            sensed = self._simulator.sense(truth)
            for sensor, publisher in self._sensors:
                publisher.publish(sensor.message(sensed))
            self._truth.publish(self._true_sensor.message(truth))

    def _scan(self) -> None:
        assert isinstance(self._simulator, Simulator)
        laser, truth = self.settings.laser, self._simulator.advance(self.now())
        sweep = self._simulator.scan(truth)
        scan = LaserScan(header=header(sweep.stamp, "base_link"), range_max=laser.reach)
        scan.angle_min, scan.angle_increment = laser.angles
        scan.angle_max = scan.angle_min + (laser.beams - 1) * scan.angle_increment
        scan.ranges, scan.time_increment = array("f", sweep.ranges), sweep.time_increment
        self._scans.publish(scan)


def make_node(arguments: list[str]) -> SimulatorNode:
    parser = argparse.ArgumentParser(prog="nmpc_simulator")
    parser.add_argument("--wait-for-recorder", action="store_true")
    parser.add_argument("--engine", choices=ENGINES, default="builtin")
    parser.add_argument("--scenario", help="a file whose obstacles MuJoCo makes solid")
    parser.add_argument(
        "--expect", action="append", default=[], metavar="NODE", help="/clock starts with it"
    )
    given = parser.parse_args(arguments)
    fixed = load_scenario(given.scenario).obstacles.fixed if given.scenario else []
    return SimulatorNode(
        given.wait_for_recorder, given.engine, fixed, owns_clock=True, expected=given.expect
    )
