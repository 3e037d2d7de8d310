"""The node `adapter`: `command` in, the actuators' topics out, with a timeout."""

from __future__ import annotations

import argparse
import gc
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from std_msgs.msg import Float64, Float64MultiArray

from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.declare import setting
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.registry import find_robot
from nmpc_ros.ros.nodes.base import NEWEST
from nmpc_ros.ros.nodes.sensors import sensor_of
from nmpc_ros.ros.nodes.simulated.gazebo_starter import GazeboStarter
from nmpc_ros.ros.nodes.tunable import NODE_OPTIONS, TunableNode
from nmpc_ros.tools.sim.physics.adapters import make_adapter
from nmpc_ros.tools.sim.physics.command_hold import CommandHold

_WATCH_PERIOD, _MAX_AGE = 0.02, 0.1  # s


@dataclass(frozen=True)
class AdapterSettings:
    robot: str = setting("summit", "", "A robot that has a URDF", live=False)
    frame: str = setting("odom", "", "The frame of odometry", live=False)
    command_timeout: float = setting(
        0.5, "s", "Without a command for this long, the safe action is sent", within=(0.01, 60)
    )


class AdapterNode(TunableNode):
    settings: AdapterSettings

    def __init__(self, starts_gazebo: bool = False, **options: Any) -> None:
        super().__init__("adapter", **NODE_OPTIONS, **options)
        self.declare_settings(lambda given: AdapterSettings())
        self._adapter, robot = make_adapter(self.settings.robot), find_robot(self.settings.robot)
        self._hold, self._sensor = CommandHold(robot), sensor_of(robot, self.settings.frame)
        self._odometry: Odometry | None = None
        self._msg_type = _actuators() if "rotor" in self._adapter.drives.values() else Float64
        self._outputs = [self.create_publisher(self._msg_type, t, 1) for t in self._adapter.topics]
        self.create_subscription(Float64MultiArray, "command", self._on_command, 1)
        self.create_subscription(self._sensor.msg_type, self._sensor.topic, self._on_sensor, NEWEST)
        self.create_timer(_WATCH_PERIOD, self._watch)
        if starts_gazebo:
            GazeboStarter(self, self._outputs)

    def start(self) -> None:
        gc.freeze()  # a full collection would otherwise halt the rate loop for 50 ms

    def finish(self) -> None:
        self._hold.expiry, self._odometry = 0.0, None
        self._send()

    def _on_command(self, message: Float64MultiArray) -> None:
        try:
            self._hold.take(self.now(), message.data, self.settings.command_timeout)
        except InputError as error:
            self.log_error(error)
        self._send()

    def _on_sensor(self, message: Any) -> None:
        with suppress(InputError):  # the controller reports it
            self._odometry = self._sensor.read(message, self.now()) or self._odometry
            if self._adapter.has_feedback:
                self._send()

    def _watch(self) -> None:
        if self.now() >= self._hold.expiry:
            self._send()

    def _send(self) -> None:
        now, odometry = self.now(), self._odometry
        odometry = odometry if odometry and abs(now - odometry.stamp) < _MAX_AGE else None
        values = self._adapter.outputs(self._hold.acting(now, odometry), odometry)
        if self._msg_type is Float64:
            for publisher, value in zip(self._outputs, values, strict=True):
                publisher.publish(Float64(data=value))
        else:
            self._outputs[0].publish(self._msg_type(velocity=values))


def _actuators() -> Any:
    try:
        from actuator_msgs.msg import Actuators
    except ImportError:
        raise InputError("rotors need ros-$ROS_DISTRO-actuator-msgs") from None
    return Actuators


def make_node(arguments: list[str]) -> AdapterNode:
    parser = argparse.ArgumentParser(prog="nmpc_adapter")
    parser.add_argument(
        "--starts-gazebo", action="store_true", help="once the controller is active"
    )
    return AdapterNode(**vars(parser.parse_args(arguments)))
