"""The measurements of a robot or of a user's system, to and from their ROS messages."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from transforms3d.quaternions import quat2mat

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.fields import read_odometry, seconds
from nmpc_ros.robots.controlled_system import ControlledSystem
from nmpc_ros.robots.odometry import Odometry, quaternion_of
from nmpc_ros.robots.reading import (
    ANGLES,
    BODY_RATES,
    BODY_VELOCITY,
    POSITION,
    QUATERNION,
    WORLD_VELOCITY,
    Reading,
)
from nmpc_ros.robots.robot import Robot
from nmpc_ros.robots.system_tuning import LARGE
from nmpc_ros.robots.user_system import UserSystem
from nmpc_ros.ros.nodes.messages import header, odometry_message

_VELOCITY = "_velocity"


class Sensor(Protocol):
    topic: str
    msg_type: Any

    def read(self, message: Any, now: float) -> Any:
        """A measurement with a stamp; None if the message is about something else."""

    def message(self, measurement: Any, /) -> Any: ...


class OdometrySensor:
    topic, msg_type = "odom", OdometryMessage

    def __init__(self, frame: str) -> None:
        self._frame = frame

    def read(self, message: Any, now: float) -> Odometry | None:
        return read_odometry(message, self._frame, now)

    def message(self, odometry: Odometry) -> Any:
        return odometry_message(odometry, self._frame)


class JointSensor:
    topic, msg_type = "joint_states", JointState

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


class _States:
    """A sensor for some of a user's system's states."""

    topic: str

    def __init__(self, system: UserSystem, states: list[int], frame: str) -> None:
        self._system, self._frame = system, frame
        self._states = {system.model.state_names[index]: index for index in states}

    def _reading(self, stamp: float, given: Mapping[str, float]) -> Reading | None:
        values = np.full(len(self._system.model.state_names), math.nan)
        names = [name for name in self._states if name in given]
        for name in names:
            if not abs(given[name]) <= LARGE:
                raise InputError(f"{self.topic} gives {given[name]} for {name}")
            values[self._states[name]] = given[name]
        rotation = values[self._system.quaternion]
        if len(rotation) and not (np.isnan(rotation).all() or np.linalg.norm(rotation) > 1e-6):
            raise InputError(f"{self.topic} has a quaternion that is zero or incomplete")
        return Reading(stamp, values, self.topic) if names else None

    def _named(self, reading: Reading) -> dict[str, float]:
        return {name: float(reading.values[index]) for name, index in self._states.items()}


class StateVector(_States):
    topic, msg_type = "state", Float64MultiArray

    def read(self, message: Any, now: float) -> Reading | None:
        if len(message.data) != len(self._states):
            raise InputError(
                f"state needs {len(self._states)} numbers ({', '.join(self._states)}), "
                f"not {len(message.data)}"
            )
        return self._reading(now, dict(zip(self._states, message.data, strict=True)))

    def message(self, reading: Reading) -> Any:
        return Float64MultiArray(data=list(self._named(reading).values()))


class Joints(_States):
    topic, msg_type = "joint_states", JointState

    def read(self, message: Any, now: float) -> Reading | None:
        given: dict[str, float] = {}
        for suffix, numbers in ((_VELOCITY, message.velocity), ("", message.position)):
            names = [name + suffix for name in message.name]
            if len(numbers) not in (0, len(names)) and not self._states.keys().isdisjoint(names):
                what = "velocities" if suffix else "positions"
                raise InputError(f"joint_states has {len(numbers)} {what} for {len(names)} names")
            given.update(zip(names, numbers, strict=False))
        return self._reading(seconds(message.header.stamp) or now, given)

    def message(self, reading: Reading) -> Any:
        given = self._named(reading)
        joints = list(dict.fromkeys(name.removesuffix(_VELOCITY) for name in given))
        return JointState(
            header=header(reading.stamp, ""),
            name=joints,
            position=[given.get(joint, math.nan) for joint in joints],
            velocity=[given.get(joint + _VELOCITY, math.nan) for joint in joints],
        )


class Body(_States):
    topic, msg_type = "odom", OdometryMessage

    def read(self, message: Any, now: float) -> Reading | None:
        odom, q = read_odometry(message, self._frame, now), message.pose.pose.orientation
        quaternion, velocity = (q.x, q.y, q.z, q.w), (odom.forward, odom.sideways, odom.upwards)
        names = *POSITION, *ANGLES, *QUATERNION, *BODY_VELOCITY, *WORLD_VELOCITY, *BODY_RATES
        numbers = (
            *(odom.x, odom.y, odom.z, odom.roll, odom.pitch, odom.yaw, *quaternion, *velocity),
            *_rotated(quaternion, np.array(velocity)),
            *(odom.roll_rate, odom.pitch_rate, odom.yaw_rate),
        )
        return self._reading(odom.stamp, dict(zip(names, numbers, strict=True)))

    def message(self, reading: Reading) -> Any:
        given = self._named(reading)

        def numbers(names: tuple[str, ...], otherwise: Any = (0.0, 0.0, 0.0)) -> list[float]:
            return [given.get(n, float(o)) for n, o in zip(names, otherwise, strict=True)]

        message = OdometryMessage(header=header(reading.stamp, self._frame))
        position, rotation = message.pose.pose.position, message.pose.pose.orientation
        linear, angular = message.twist.twist.linear, message.twist.twist.angular
        x, y, z, w = numbers(QUATERNION, quaternion_of(*numbers(ANGLES)))
        rotation.x, rotation.y, rotation.z, rotation.w = (
            n / math.hypot(x, y, z, w) for n in (x, y, z, w)
        )
        position.x, position.y, position.z = numbers(POSITION)
        velocity = _rotated((x, y, z, -w), np.array(numbers(WORLD_VELOCITY)))
        linear.x, linear.y, linear.z = numbers(BODY_VELOCITY, velocity)
        angular.x, angular.y, angular.z = numbers(BODY_RATES)
        message.child_frame_id = "base_link"
        return message


class TrueStates:
    """All states as joint positions, since JointState has a stamp. NaN means the plant diverged."""

    topic, msg_type = "ground_truth", JointState

    def __init__(self, system: UserSystem) -> None:
        self._names = list(system.model.state_names)

    def read(self, message: Any, now: float) -> Reading | None:
        matches = list(message.name) == self._names and len(message.position) == len(self._names)
        stamp = seconds(message.header.stamp)
        return Reading(stamp, np.array(message.position)) if matches else None

    def message(self, reading: Reading) -> Any:
        stamped = header(reading.stamp, "")
        return JointState(header=stamped, name=self._names, position=reading.values.tolist())


def _simulated_sensors(system: UserSystem, frame: str) -> list[Sensor]:
    """Each state is published once: on `state` if allowed, or else `odom` or `joint_states`."""
    topics = system.wiring.topics
    if "state" in topics:
        return _sensors(system, {"state": topics["state"]}, frame)
    of_odom = topics.get("odom", [])
    joints = [index for index in topics.get("joint_states", []) if index not in of_odom]
    return _sensors(system, {"odom": of_odom, "joint_states": joints}, frame)


def _sensors(system: UserSystem, topics: Mapping[str, list[int]], frame: str) -> list[Sensor]:
    classes: dict[str, Any] = {each.topic: each for each in (StateVector, Joints, Body)}
    return [classes[topic](system, states, frame) for topic, states in topics.items() if states]


def _rotated(quaternion: tuple[float, float, float, float], vector: Array) -> list[float]:
    """Uses the quaternion itself, since Euler angles are singular position a pitch of 90°."""
    rotated: list[float] = (quat2mat((quaternion[3], *quaternion[:3])) @ vector).tolist()
    return rotated


class Sensors(NamedTuple):
    subscribed: list[Sensor]  # by the controller
    simulated: list[Sensor]  # published by the simulator
    truth: Sensor  # on `ground_truth`


def sensors_of(system: ControlledSystem, frame: str) -> Sensors:
    if isinstance(system, UserSystem):
        subscribed = _sensors(system, system.wiring.topics, frame)
        return Sensors(subscribed, _simulated_sensors(system, frame), TrueStates(system))
    assert isinstance(system, Robot)
    sensor = sensor_of(system, frame)
    return Sensors([sensor], [sensor], sensor)
