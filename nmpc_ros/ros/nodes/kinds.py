"""The topics on which a machine of either kind is measured."""

from __future__ import annotations

from typing import NamedTuple

from nmpc_ros.robots.machine import Machine
from nmpc_ros.robots.robot import Robot
from nmpc_ros.robots.system import System
from nmpc_ros.ros.nodes.sensors import Sensor, sensor_of
from nmpc_ros.ros.nodes.system_sensors import TrueStates, listening_sensors, speaking_sensors


class Sensors(NamedTuple):
    heard: list[Sensor]  # by the controller
    simulated: list[Sensor]
    truth: Sensor  # on `ground_truth`


def sensors_of(machine: Machine, frame: str) -> Sensors:
    if isinstance(machine, System):
        heard, simulated = listening_sensors(machine, frame), speaking_sensors(machine, frame)
        return Sensors(heard, simulated, TrueStates(machine))
    assert isinstance(machine, Robot)
    sensor = sensor_of(machine, frame)
    return Sensors([sensor], [sensor], sensor)
