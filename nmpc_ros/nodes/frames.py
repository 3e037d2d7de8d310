"""Where a message's frame is: from odometry, from the configured sensor pose, or from tf2."""

from __future__ import annotations

import math
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from rclpy.time import Time

from nmpc_ros.arrays import Array
from nmpc_ros.errors import InputError
from nmpc_ros.nodes.messages import is_frame, seconds, yaw_of
from nmpc_ros.robots.odometry import Odometry, wrapped

_HISTORY = 200  # messages of odometry
_OLDEST = 0.5  # s between a message and the odometry that places it


class Placement(NamedTuple):
    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    upside_down: bool = False
    z: float = 0.0

    def then(self, x: float, y: float, yaw: float) -> Placement:
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return self._replace(
            x=self.x + cos * x - sin * y, y=self.y + sin * x + cos * y, yaw=self.yaw + yaw
        )


class Frames:
    def __init__(self, node: Any, world: str) -> None:
        self.world, self.body = world, ""
        self._sensors: dict[str, tuple[float, ...]] = {}  # their poses on the body
        self._history: deque[Odometry] = deque(maxlen=_HISTORY)
        try:
            import tf2_ros
        except ImportError:
            self._buffer = None
        else:
            self._buffer, self._tf_error = tf2_ros.Buffer(), tf2_ros.TransformException
            self._listener = tf2_ros.TransformListener(self._buffer, node)

    @property
    def latest(self) -> Odometry | None:
        return self._history[-1] if self._history else None

    def set_sensors(self, frames: str, poses: tuple[float, ...]) -> None:
        names = [name.lstrip("/") for name in frames.replace(",", " ").split()]
        self._sensors = {
            n: poses[3 * i : 3 * i + 3] or (0.0, 0.0, 0.0) for i, n in enumerate(names)
        }

    def add(self, odometry: Odometry, body: str) -> None:
        if not self._history or odometry.stamp > self._history[-1].stamp:
            self._history.append(odometry)
            self.body = body

    def forget(self) -> None:
        self._history.clear()
        if self._buffer is not None:
            self._buffer.clear()

    def close(self) -> None:
        if self._buffer is not None:
            self._listener.unregister()

    def is_ours(self, frame: str) -> bool:
        """Whether it is placed without tf2."""
        return any(
            name and is_frame(frame, name) for name in (self.world, self.body, *self._sensors)
        )

    def locate(self, topic: str, frame: str, stamp: float) -> Placement:
        """A stamp of zero means the latest."""
        if is_frame(frame, self.world):
            return Placement()
        if pose := self._sensors.get(frame.lstrip("/")):
            return self._body_at(topic, stamp).then(*pose)
        if self.body and is_frame(frame, self.body):
            return self._body_at(topic, stamp)
        if self._buffer is not None:
            found = self._from_tf(self.world, topic, frame, stamp)
            shift, turn = found.translation, found.rotation
            is_flipped = turn.x**2 + turn.y**2 > turn.z**2 + turn.w**2
            return Placement(shift.x, shift.y, yaw_of(turn, "tf"), is_flipped, shift.z)
        known = ", ".join(f"'{name}'" for name in (self.world, self.body, *self._sensors) if name)
        raise InputError(
            f"{topic} is in the frame '{frame}', but without tf2 only {known} can be placed"
        )

    def on_body(self, topic: str, frame: str, stamp: float) -> tuple[Array, Array]:
        """A sensor's rotation and place on the body, in three dimensions."""
        if not frame:
            raise InputError("it names no frame")
        if pose := self._sensors.get(frame.lstrip("/")):
            return _about_z(pose[2]), np.array([*pose[:2], 0.0])
        if self.body and is_frame(frame, self.body):
            return np.eye(3), np.zeros(3)
        body, turn, place = self._body_at(topic, stamp), np.eye(3), np.zeros(3)
        if not is_frame(frame, self.world):
            if self._buffer is None:
                raise InputError(
                    f"its frame '{frame}' cannot be placed without tf2: "
                    "set sensor_frame and sensor_pose"
                )
            with suppress(InputError):  # odometry's child frame may not be in the tree
                return _spatial(self._from_tf(self.body, topic, frame, stamp))
            turn, place = _spatial(self._from_tf(self.world, topic, frame, stamp))
        back = _about_z(-body.yaw)
        return back @ turn, back @ (place - (body.x, body.y, body.z))

    def _body_at(self, topic: str, stamp: float) -> Placement:
        if not self._history:
            raise InputError(f"{topic} cannot be placed until odom has arrived")
        stamp = stamp or self._history[-1].stamp
        nearest = next((o for o in reversed(self._history) if o.stamp <= stamp), self._history[0])
        age = stamp - nearest.stamp
        if abs(age) > _OLDEST:
            raise InputError(f"{topic} is stamped {age:+.1f} s from the nearest message on odom")
        # A corrupt twist must not fling the obstacles about.
        motion = (age * min(max(rate, -10.0), 10.0) for rate in nearest[4:7])
        return Placement(nearest.x, nearest.y, wrapped(nearest.yaw), z=nearest.z).then(*motion)

    def _from_tf(self, target: str, topic: str, frame: str, stamp: float) -> Any:
        assert self._buffer is not None
        for time in (
            Time(nanoseconds=max(round(1e9 * stamp), 0)),
            Time(),
        ):  # failing that, the latest
            try:
                found = self._buffer.lookup_transform(target.lstrip("/"), frame.lstrip("/"), time)
            except self._tf_error as error:
                cause = error
            else:
                then = seconds(found.header.stamp)  # zero if static
                if stamp and then and abs(stamp - then) > _OLDEST:
                    raise InputError(
                        f"{topic} is {stamp - then:+.1f} s from the last tf of '{frame}'"
                    )
                return found.transform
        raise InputError(f"{topic} is in the frame '{frame}', which tf2 cannot place: {cause}")


def _about_z(yaw: float) -> Array:
    return np.array(Odometry(0.0, 0.0, 0.0, yaw).axes)


def _spatial(transform: Any) -> tuple[Array, Array]:
    shift, turn = transform.translation, transform.rotation
    cross = np.cross(np.eye(3), (turn.x, turn.y, turn.z))
    scale = 2 / (turn.x**2 + turn.y**2 + turn.z**2 + turn.w**2)
    return np.eye(3) + scale * (turn.w * cross + cross @ cross), np.array(
        [shift.x, shift.y, shift.z]
    )
