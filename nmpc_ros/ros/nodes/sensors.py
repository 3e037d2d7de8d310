"""A robot's measurement on its topic: odometry, or the states of its joints."""

from __future__ import annotations

from typing import Any, Protocol

from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import JointState

from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.fields import read_odometry, seconds
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.robot import Robot
from nmpc_ros.ros.nodes.messages import header, odometry_message


class Sensor(Protocol):
    topic: str
    kind: Any

    def read(self, message: Any, now: float) -> Any:
        """A measurement with a stamp; None if the message is about something else."""

    def message(self, measurement: Any, /) -> Any: ...


class OdometrySensor:
    topic, kind = "odom", OdometryMessage

    def __init__(self, frame: str) -> None:
        self._frame = frame

    def read(self, message: Any, now: float) -> Odometry | None:
        return read_odometry(message, self._frame, now)

    def message(self, odometry: Odometry) -> Any:
        return odometry_message(odometry, self._frame)


class JointSensor:
    topic, kind = "joint_states", JointState

    def __init__(self, robot: Robot) -> None:
        self._joints = robot.joints

    def read(self, message: Any, now: float) -> Odometry | None:
        """None for a message that is about other joints."""
        if message.name and not any(name in self._joints for name in message.name):
            return None
        fields = {}
        for name, joint in self._joints.items():
            try:
                index = message.name.index(name)
                fields[joint.position] = message.position[index] - joint.zero
                fields[joint.velocity] = message.velocity[index]
            except (ValueError, IndexError):
                raise InputError(
                    f"joint_states lacks the position or velocity of '{name}'"
                ) from None
        if not all(abs(number) <= 1e7 for number in fields.values()):
            raise InputError("joint_states holds a value that is not a usable number")
        return Odometry(seconds(message.header.stamp) or now, 0.0, 0.0, 0.0)._replace(**fields)

    def message(self, odometry: Odometry) -> Any:
        joints = self._joints.values()
        return JointState(
            header=header(odometry.stamp, ""),
            name=list(self._joints),
            position=[getattr(odometry, joint.position) + joint.zero for joint in joints],
            velocity=[getattr(odometry, joint.velocity) for joint in joints],
        )


def sensor_of(robot: Robot, frame: str) -> OdometrySensor | JointSensor:
    return JointSensor(robot) if robot.joints else OdometrySensor(frame)
