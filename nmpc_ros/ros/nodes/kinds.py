"""The topics on which a machine of either kind is measured."""

from __future__ import annotations

from typing import NamedTuple

from nmpc_ros.robots.controlled_system import ControlledSystem
from nmpc_ros.robots.robot import Robot
from nmpc_ros.robots.user_system import UserSystem
from nmpc_ros.ros.nodes.sensors import Sensor, sensor_of
from nmpc_ros.ros.nodes.system_sensors import TrueStates, listening_sensors, speaking_sensors


class Sensors(NamedTuple):
    heard: list[Sensor]  # by the controller
    simulated: list[Sensor]
    truth: Sensor  # on `ground_truth`


def sensors_of(system: ControlledSystem, frame: str) -> Sensors:
    if isinstance(system, UserSystem):
        heard, simulated = listening_sensors(system, frame), speaking_sensors(system, frame)
        return Sensors(heard, simulated, TrueStates(system))
    assert isinstance(system, Robot)
    sensor = sensor_of(system, frame)
    return Sensors([sensor], [sensor], sensor)
