"""Looks up transforms, from odometry and the configured sensor poses, or else from tf2."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from rclpy.time import Time

from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.fields import is_frame, seconds
from nmpc_ros.io.messages.transform import Transform
from nmpc_ros.robots.odometry import Odometry

_HISTORY = 200  # messages of odometry
_MAX_AGE = 0.5  # s between a message and the odometry used to transform it
_MAX_DISAGREEMENT = 0.15  # m or rad, between odometry and tf


class Frames:
    def __init__(self, node: Any, world: str, sharing: Frames | None = None) -> None:
        """With `sharing`, it reads that one's tf2 buffer and starts no listener of its own."""
        self.world, self.body = world, ""
        self._sensors: dict[str, Transform] = {}  # their poses on the body
        self._history: deque[Odometry] = deque(maxlen=_HISTORY)
        self._buffer: Any = sharing._buffer if sharing else None
        self._listener = None
        with suppress(ImportError):
            from tf2_ros import TransformException

            from nmpc_ros.ros.nodes.tf_listener import TfListener

            self._tf_error = TransformException
            if not sharing:
                self._listener = TfListener(node)
                self._buffer = self._listener.buffer

    @property
    def latest(self) -> Odometry | None:
        return self._history[-1] if self._history else None

    def set_sensors(self, poses: Mapping[str, Sequence[float]]) -> None:
        self._sensors = {name: Transform.of(*pose) for name, pose in poses.items()}

    def add(self, odometry: Odometry, body: str) -> None:
        if not self._history or odometry.stamp > self._history[-1].stamp:
            self._history.append(odometry)
            self.body = body

    def forget(self) -> None:
        self._history.clear()
        if self._listener:
            self._buffer.clear()

    def close(self) -> None:
        if self._listener:
            self._listener.close()

    def is_known(self, frame: str) -> bool:
        """Whether the frame can be looked up without tf2."""
        return any(
            name and is_frame(frame, name) for name in (self.world, self.body, *self._sensors)
        )

    def lookup(self, topic: str, frame: str, stamp: float) -> Transform:
        """The pose of `frame` in the world's frame. A stamp of zero means the latest."""
        if is_frame(frame, self.world):
            return Transform()
        if pose := self._sensors.get(frame.lstrip("/")):
            return self._body_at(topic, stamp).compose(pose)
        if self.body and is_frame(frame, self.body):
            return self._body_at(topic, stamp)
        if self._buffer is not None:
            return self._from_tf(self.world, topic, frame, stamp)
        known = ", ".join(f"'{name}'" for name in (self.world, self.body, *self._sensors) if name)
        raise InputError(
            f"{topic} is in the frame '{frame}', but without tf2 only {known} are known"
        )

    def lookup_on_body(self, topic: str, frame: str, stamp: float) -> Transform:
        """A sensor's pose in odometry's child frame."""
        if not frame:
            raise InputError("it names no frame")
        if pose := self._sensors.get(frame.lstrip("/")):
            return pose
        if self.body and is_frame(frame, self.body):
            return Transform()
        world = self._body_at(topic, stamp).inverse()
        if is_frame(frame, self.world):
            return world
        if self._buffer is None:
            raise InputError(
                f"its frame '{frame}' cannot be transformed without tf2: "
                "set sensor_frame and sensor_pose"
            )
        with suppress(InputError):  # odometry's child frame may not be in the tree
            return self._from_tf(self.body, topic, frame, stamp)
        return world.compose(self._from_tf(self.world, topic, frame, stamp))

    def check_tf_matches_odometry(self) -> None:
        """A path is transformed by tf2 and followed by odometry, so the two must agree."""
        if self._buffer is None or not (self._history and self.body):
            return
        try:
            found = self._buffer.lookup_transform(
                self.world.lstrip("/"), self.body.lstrip("/"), Time()
            )
            by_odometry = self._body_at("tf", seconds(found.header.stamp))
        except (self._tf_error, InputError):  # there is nothing to compare
            return
        by_tf = Transform.of_message(found.transform.translation, found.transform.rotation, "tf")
        difference = by_odometry.inverse().compose(by_tf)
        distance, angle = math.hypot(*difference.origin[:2]), abs(difference.yaw)
        if distance > _MAX_DISAGREEMENT or angle > _MAX_DISAGREEMENT:
            raise InputError(
                f"odom and tf put '{self.body}' {distance:.2f} m and {angle:.2f} rad "
                "apart: name the topic of the odometry that is on tf"
            )

    def _body_at(self, topic: str, stamp: float) -> Transform:
        if not self._history:
            raise InputError(f"{topic} cannot be transformed until odom has arrived")
        stamp = stamp or self._history[-1].stamp
        nearest = next((o for o in reversed(self._history) if o.stamp <= stamp), self._history[0])
        age = stamp - nearest.stamp
        if abs(age) > _MAX_AGE:
            raise InputError(f"{topic} is stamped {age:+.1f} s from the nearest message on odom")
        # A corrupt twist must not displace the obstacles far.
        ahead, left, rotation = (age * min(max(rate, -10.0), 10.0) for rate in nearest[4:7])
        body = Transform.of(
            nearest.x, nearest.y, nearest.z, nearest.roll, nearest.pitch, nearest.yaw
        )
        return body.compose(Transform.of(ahead, left, 0.0, yaw=rotation))

    def _from_tf(self, target: str, topic: str, frame: str, stamp: float) -> Transform:
        assert self._buffer is not None
        exact, latest = Time(nanoseconds=max(round(1e9 * stamp), 0)), Time()
        for time in (exact, latest):
            try:
                found = self._buffer.lookup_transform(target.lstrip("/"), frame.lstrip("/"), time)
            except self._tf_error as error:
                cause = error
            else:
                tf_stamp = seconds(found.header.stamp)  # zero if static
                if stamp and tf_stamp and abs(stamp - tf_stamp) > _MAX_AGE:
                    raise InputError(
                        f"{topic} is {stamp - tf_stamp:+.1f} s from the last tf of '{frame}'"
                    )
                return Transform.of_message(
                    found.transform.translation, found.transform.rotation, "tf"
                )
        raise InputError(f"{topic} is in the frame '{frame}', which tf2 cannot transform: {cause}")
