"""Where a message's frame is: from odometry, from the configured sensor pose, or from tf2."""

from __future__ import annotations

import math
from collections import deque
from typing import Any, NamedTuple

from rclpy.time import Time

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
        self.sensor: tuple[str, tuple[float, ...]] = "", ()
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
            name and is_frame(frame, name) for name in (self.world, self.body, self.sensor[0])
        )

    def locate(self, topic: str, frame: str, stamp: float) -> Placement:
        """A stamp of zero means the latest."""
        if is_frame(frame, self.world):
            return Placement()
        if self.sensor[0] and is_frame(frame, self.sensor[0]):
            return self._body_at(topic, stamp).then(*(self.sensor[1] or (0.0, 0.0, 0.0)))
        if self.body and is_frame(frame, self.body):
            return self._body_at(topic, stamp)
        if self._buffer is not None:
            return self._from_tf(self._buffer, topic, frame, stamp)
        known = ", ".join(f"'{name}'" for name in (self.world, self.body, self.sensor[0]) if name)
        hint = ": set sensor_frame and sensor_pose" if topic == "scan" else ""
        raise InputError(
            f"{topic} is in the frame '{frame}', but without tf2 only {known} can be placed{hint}"
        )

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

    def _from_tf(self, buffer: Any, topic: str, frame: str, stamp: float) -> Placement:
        for time in (
            Time(nanoseconds=max(round(1e9 * stamp), 0)),
            Time(),
        ):  # failing that, the latest
            try:
                found = buffer.lookup_transform(self.world.lstrip("/"), frame.lstrip("/"), time)
            except self._tf_error as error:
                cause = error
            else:
                then = seconds(found.header.stamp)  # zero if static
                if stamp and then and abs(stamp - then) > _OLDEST:
                    raise InputError(
                        f"{topic} is {stamp - then:+.1f} s from the last tf of '{frame}'"
                    )
                shift, turn = found.transform.translation, found.transform.rotation
                is_flipped = turn.x**2 + turn.y**2 > turn.z**2 + turn.w**2
                return Placement(shift.x, shift.y, yaw_of(turn, "tf"), is_flipped, shift.z)
        raise InputError(f"{topic} is in the frame '{frame}', which tf2 cannot place: {cause}")
