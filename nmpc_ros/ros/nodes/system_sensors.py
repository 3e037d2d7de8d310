"""A system's states on their topics: in order, or by name."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from transforms3d.quaternions import quat2mat

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.fields import read_odometry, seconds
from nmpc_ros.robots.odometry import quaternion_of
from nmpc_ros.robots.reading import (
    ANGLES,
    BODY_RATES,
    BODY_VELOCITY,
    POSITION,
    QUATERNION,
    WORLD_VELOCITY,
    Reading,
)
from nmpc_ros.robots.system_tuning import LARGE
from nmpc_ros.robots.user_system import UserSystem
from nmpc_ros.ros.nodes.messages import header
from nmpc_ros.ros.nodes.sensors import Sensor

_VELOCITY = "_velocity"


class _States:
    """Some of a system's states."""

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
        turn = values[self._system.quaternion]
        if len(turn) and not (np.isnan(turn).all() or np.linalg.norm(turn) > 1e-6):
            raise InputError(f"{self.topic} has a quaternion that is zero or not whole")
        return Reading(stamp, values, self.topic) if names else None

    def _named(self, reading: Reading) -> dict[str, float]:
        return {name: float(reading.values[index]) for name, index in self._states.items()}


class StateVector(_States):
    topic, kind = "state", Float64MultiArray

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
    topic, kind = "joint_states", JointState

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
    topic, kind = "odom", OdometryMessage

    def read(self, message: Any, now: float) -> Reading | None:
        at, turn = read_odometry(message, self._frame, now), message.pose.pose.orientation
        quaternion, velocity = (
            (turn.x, turn.y, turn.z, turn.w),
            (at.forward, at.sideways, at.upwards),
        )
        names = *POSITION, *ANGLES, *QUATERNION, *BODY_VELOCITY, *WORLD_VELOCITY, *BODY_RATES
        numbers = (
            *(at.x, at.y, at.z, at.roll, at.pitch, at.yaw, *quaternion, *velocity),
            *_turned(quaternion, np.array(velocity)),
            *(at.roll_rate, at.pitch_rate, at.yaw_rate),
        )
        return self._reading(at.stamp, dict(zip(names, numbers, strict=True)))

    def message(self, reading: Reading) -> Any:
        given = self._named(reading)

        def numbers(names: tuple[str, ...], otherwise: Any = (0.0, 0.0, 0.0)) -> list[float]:
            return [given.get(n, float(o)) for n, o in zip(names, otherwise, strict=True)]

        message = OdometryMessage(header=header(reading.stamp, self._frame))
        at, turn = message.pose.pose.position, message.pose.pose.orientation
        linear, angular = message.twist.twist.linear, message.twist.twist.angular
        x, y, z, w = numbers(QUATERNION, quaternion_of(*numbers(ANGLES)))
        turn.x, turn.y, turn.z, turn.w = (n / math.hypot(x, y, z, w) for n in (x, y, z, w))
        at.x, at.y, at.z = numbers(POSITION)
        velocity = _turned((x, y, z, -w), np.array(numbers(WORLD_VELOCITY)))
        linear.x, linear.y, linear.z = numbers(BODY_VELOCITY, velocity)
        angular.x, angular.y, angular.z = numbers(BODY_RATES)
        message.child_frame_id = "base_link"
        return message


class TrueStates:
    """Every state as a joint's position, since that has a stamp. NaN is a diverged plant."""

    topic, kind = "ground_truth", JointState

    def __init__(self, system: UserSystem) -> None:
        self._names = list(system.model.state_names)

    def read(self, message: Any, now: float) -> Reading | None:
        is_ours = list(message.name) == self._names and len(message.position) == len(self._names)
        stamp = seconds(message.header.stamp)
        return Reading(stamp, np.array(message.position)) if is_ours else None

    def message(self, reading: Reading) -> Any:
        stamped = header(reading.stamp, "")
        return JointState(header=stamped, name=self._names, position=reading.values.tolist())


def listening_sensors(system: UserSystem, frame: str) -> list[Sensor]:
    return _sensors(system, system.wiring.topics, frame)


def speaking_sensors(system: UserSystem, frame: str) -> list[Sensor]:
    """Each state once: all on `state` if that may be used, and otherwise on `odom` if it can."""
    topics = system.wiring.topics
    if "state" in topics:
        return _sensors(system, {"state": topics["state"]}, frame)
    of_odom = topics.get("odom", [])
    joints = [index for index in topics.get("joint_states", []) if index not in of_odom]
    return _sensors(system, {"odom": of_odom, "joint_states": joints}, frame)


def _sensors(system: UserSystem, topics: Mapping[str, list[int]], frame: str) -> list[Sensor]:
    kinds: dict[str, Any] = {kind.topic: kind for kind in (StateVector, Joints, Body)}
    return [kinds[topic](system, states, frame) for topic, states in topics.items() if states]


def _turned(quaternion: tuple[float, float, float, float], vector: Array) -> list[float]:
    """Not by way of three angles, which are lost when the body points straight up."""
    turned: list[float] = (quat2mat((quaternion[3], *quaternion[:3])) @ vector).tolist()
    return turned
