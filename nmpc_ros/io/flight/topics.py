"""A recording as messages: its events for a replay, and standard topics for other tools."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from transforms3d.quaternions import mat2quat

from nmpc_ros import __version__
from nmpc_ros.control.health import headline_of
from nmpc_ros.core.settings.declare import values
from nmpc_ros.io.flight.events import FORMAT, TOPIC, encoded
from nmpc_ros.io.flight.grids import GridChange
from nmpc_ros.io.flight.ring_buffer import Laser, Segment
from nmpc_ros.io.messages.cdr import Writer
from nmpc_ros.io.messages.paths import path_bytes
from nmpc_ros.perception.occupancy import Occupancy
from nmpc_ros.robots.controlled_system import ControlledSystem
from nmpc_ros.robots.odometry import Odometry, quaternion_of
from nmpc_ros.robots.robot import GroundRobot

_BODY = "base_link"
_TF, _TEXT = "tf2_msgs/msg/TFMessage", "std_msgs/msg/String"
_LASER = "angle_min angle_max angle_increment time_increment scan_time range_min range_max"


class Message(NamedTuple):
    topic: str
    kind: str
    data: bytes


class Flight(NamedTuple):
    segments: Sequence[Segment]
    system: ControlledSystem
    cause: str
    obstacle_settings: Any = None  # only if the obstacle node shares the process

    def messages(self) -> Iterator[tuple[float, Message]]:
        first, topics = (
            self.segments[0],
            StandardTopics(self.system, self.segments[0].settings.frame),
        )
        yield first.start, _text(TOPIC, encoded(self._header(first)))
        for segment in self.segments:
            for message in topics.segment(segment):
                yield segment.start, message
            for now, events in segment.cycles:
                for event in events:
                    for message in topics.event(now, *event):
                        yield now, message
                replayed = [(k, values(v) if k == "tune" else v) for k, v in events if k != "laser"]
                yield now, _text(TOPIC, encoded(replayed))

    def _header(self, first: Segment) -> dict[str, Any]:
        parameters, view = {"nmpc_controller": values(first.settings)}, first.view
        if self.obstacle_settings is not None:
            parameters["obstacle_node"] = values(self.obstacle_settings)
        if view is not None and view.grid is not None:
            view = view._replace(grid=GridChange.between(None, view.grid))  # type: ignore[arg-type]
        heading = {"format": FORMAT, "nmpc_ros": __version__, "cause": self.cause}
        return heading | {"parameters": parameters, "view": view, "memory": first.checkpoint}


class StandardTopics:
    """Turns events into /odom, /tf, /cmd_vel and the other topics that ROS tools can show."""

    def __init__(self, system: ControlledSystem, frame: str) -> None:
        self._system, self._frame, self._headline = system, frame, ""
        self._mounts: dict[str, list[float]] = {}

    def segment(self, segment: Segment) -> Iterator[Message]:
        if segment.view is not None and segment.view.grid is not None:
            yield self._grid(segment.start, segment.view.grid)
        if (local_path := segment.checkpoint.get("navigator", {}).get("way")) is not None:
            yield self._path("/reference", segment.start, local_path.points)

    def event(self, now: float, kind: str, value: Any) -> Iterator[Message]:
        if kind == "measurement" and isinstance(value, Odometry):
            yield from self._odometry(value)
        elif kind == "laser":
            yield from self._laser(now, value)
        elif kind == "route":
            yield self._path("/plan", now, value[0].points)
        elif kind == "cycle":
            yield from self._cycle(*value[1:4])

    def _cycle(self, sent: Any, state: str, reason: str) -> Iterator[Message]:
        if (headline := headline_of(state, reason)) != self._headline:
            self._headline = headline
            yield _text("/state", headline)
        if sent is None:
            return
        writer = Writer()
        writer.numbers("I", 0, 0, len(sent))
        writer.numbers("d", *sent)
        yield Message("/command", "std_msgs/msg/Float64MultiArray", writer.data)
        if isinstance(self._system, GroundRobot):
            writer, (forward, sideways, yaw_rate) = Writer(), self._system.twist(np.array(sent))
            writer.numbers("d", forward, sideways, 0, 0, 0, yaw_rate)
            yield Message("/cmd_vel", "geometry_msgs/msg/Twist", writer.data)

    def _odometry(self, o: Odometry) -> Iterator[Message]:
        writer, pose = Writer(), [o.x, o.y, o.z, *quaternion_of(o.roll, o.pitch, o.yaw)]
        twist = o.forward, o.sideways, o.upwards, o.roll_rate, o.pitch_rate, o.yaw_rate
        writer.header(o.stamp, self._frame)
        writer.text(_BODY)
        writer.numbers("d", *pose, *[0] * 36, *twist, *[0] * 36)
        yield Message("/odom", "nav_msgs/msg/Odometry", writer.data)
        yield _transforms("/tf", o.stamp, self._frame, {_BODY: pose})

    def _laser(self, now: float, laser: Laser) -> Iterator[Message]:
        writer, (topic, scan, mount) = Writer(), laser
        name, (w, *axis) = topic.strip("~/"), mat2quat(mount.rotation).tolist()
        frame, pose = f"{name}_link", [*mount.origin.tolist(), *axis, w]
        if math.dist(self._mounts.get(frame, [math.inf] * 7), pose) > 1e-9:
            self._mounts[frame] = pose
            yield _transforms("/tf_static", now, _BODY, self._mounts)
        writer.numbers("i", scan.header.stamp.sec, scan.header.stamp.nanosec)
        writer.text(frame)
        writer.numbers("f", *(getattr(scan, name) for name in _LASER.split()))
        writer.array(np.asarray(scan.ranges, "<f4"))
        writer.numbers("I", 0)
        yield Message(f"/{name}", "sensor_msgs/msg/LaserScan", writer.data)

    def _grid(self, now: float, grid: Occupancy) -> Message:
        writer = Writer()
        writer.header(now, self._frame)
        writer.numbers("i", 0, 0)
        writer.numbers("f", grid.resolution)
        writer.numbers("I", *grid.cells.shape[::-1])
        writer.numbers("d", grid.x, grid.y, 0, *quaternion_of(0, 0, grid.yaw))
        writer.array(grid.cells)
        return Message("/grid", "nav_msgs/msg/OccupancyGrid", writer.data)

    def _path(self, topic: str, now: float, points: np.ndarray) -> Message:
        poses = np.pad(points, ((0, 0), (0, 2)))
        return Message(topic, "nav_msgs/msg/Path", path_bytes(poses, self._frame, now))


def _text(topic: str, text: str) -> Message:
    writer = Writer()
    writer.text(text)
    return Message(topic, _TEXT, writer.data)


def _transforms(topic: str, now: float, parent: str, poses: dict[str, list[float]]) -> Message:
    writer = Writer()
    writer.numbers("I", len(poses))
    for child, pose in poses.items():
        writer.header(now, parent)
        writer.text(child)
        writer.numbers("d", *pose)
    return Message(topic, _TF, writer.data)
