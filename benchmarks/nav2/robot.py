"""The plant on a robot's topics: cmd_vel in; odom, tf, scan and a latched map out."""

from __future__ import annotations

import array
import math
import os
import time
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Quaternion, TransformStamped, Twist, TwistStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from benchmarks.nav2.plant import Disc, Plant

COMMAND = Twist if os.environ.get("ROS_DISTRO") in ("humble", "iron", "jazzy") else TwistStamped
POSTDATED = 0.5  # s; the map's transform is dated ahead, as AMCL's is
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_ODOMETRY_RATE, _SCAN_RATE = 50, 20  # Hz
_BEAMS_ALL_ROUND, _REACH, _RANGE_NOISE = 960, 30.0, 0.003
_LASER_AHEAD = 0.055  # m
_CELL = 0.05  # m


class Robot:
    def __init__(self, node: Any, field_of_view: float) -> None:
        self.plant = Plant(time.time())
        self.longest_silence = 0.0  # s; long if the computer is too busy for real time
        self._beams = round(_BEAMS_ALL_ROUND * field_of_view / math.tau)
        self._random = np.random.default_rng(0)
        self._odometry = node.create_publisher(Odometry, "odom", 10)
        self._scan = node.create_publisher(LaserScan, "scan", 10)
        self._tf = node.create_publisher(TFMessage, "tf", 100)
        self._map = node.create_publisher(OccupancyGrid, "map", _LATCHED)
        mounts = [
            _transform(Time(), "base_link", "base_footprint", 0j, 0.0),
            _transform(Time(), "base_link", "laser", _LASER_AHEAD, 0.0),
        ]
        mounts[1].transform.translation.z = 0.2
        node.create_publisher(TFMessage, "tf_static", _LATCHED).publish(
            TFMessage(transforms=mounts)
        )
        node.create_subscription(COMMAND, "cmd_vel", self._on_command, 10)
        node.create_timer(1 / _ODOMETRY_RATE, self._send_odometry)
        node.create_timer(1 / _SCAN_RATE, self._send_scan)

    def send_map(self, lowest: complex, highest: complex, discs: list[Disc]) -> None:
        across = np.arange(lowest.real + _CELL / 2, highest.real, _CELL)
        up = np.arange(lowest.imag + _CELL / 2, highest.imag, _CELL)
        centres = across + 1j * up[:, None]
        cells = np.zeros(centres.shape, np.int8)
        for disc in discs:
            cells[np.abs(centres - disc.place) <= disc.radius] = 100
        grid = OccupancyGrid(data=array.array("b", cells.tobytes()))
        grid.header.frame_id, grid.info.resolution = "map", _CELL
        grid.info.height, grid.info.width = len(up), len(across)
        grid.info.origin.position.x, grid.info.origin.position.y = lowest.real, lowest.imag
        self._map.publish(grid)

    def _on_command(self, message: Any) -> None:
        twist = getattr(message, "twist", message)
        self.plant.command(time.time(), twist.linear.x, twist.angular.z)

    def _advance(self) -> Any:
        self.longest_silence = max(self.longest_silence, time.time() - self.plant.time)
        self.plant.advance(time.time())
        return _stamp(self.plant.time)

    def _send_odometry(self) -> None:
        stamp, plant = self._advance(), self.plant
        body = _transform(stamp, "odom", "base_link", plant.odometry_place, plant.odometry_yaw)
        origin = _transform(
            _stamp(plant.time + POSTDATED), "map", "odom", plant.origin, plant.origin_yaw
        )
        self._tf.publish(TFMessage(transforms=[origin, body]))
        message = Odometry(header=body.header, child_frame_id="base_link")
        pose, twist = message.pose.pose, message.twist.twist
        pose.position.x, pose.position.y = plant.odometry_place.real, plant.odometry_place.imag
        pose.orientation = body.transform.rotation
        twist.linear.x, twist.angular.z = plant.speed, plant.yaw_rate
        self._odometry.publish(message)

    def _send_scan(self) -> None:
        stamp, plant = self._advance(), self.plant
        between = math.tau / _BEAMS_ALL_ROUND
        first = -between * (self._beams - 1) / 2
        place = plant.place + _LASER_AHEAD * complex(math.cos(plant.yaw), math.sin(plant.yaw))
        ranges = plant.world.ranges(plant.time, place, plant.yaw + first, _BEAMS_ALL_ROUND)
        ranges = ranges[: self._beams] + self._random.normal(0, _RANGE_NOISE, self._beams)
        message = LaserScan(angle_min=first, angle_max=-first, angle_increment=between)
        message.header.stamp, message.header.frame_id = stamp, "laser"
        message.range_min, message.range_max, message.scan_time = 0.05, _REACH, 1 / _SCAN_RATE
        message.ranges = array.array("f", ranges.astype(np.float32).tobytes())
        self._scan.publish(message)


def quaternion(yaw: float) -> Any:
    return Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))


def _stamp(seconds: float) -> Any:
    return Time(sec=int(seconds), nanosec=int(seconds % 1 * 1e9))


def _transform(stamp: Any, parent: str, child: str, place: complex, yaw: float) -> Any:
    message = TransformStamped(child_frame_id=child)
    message.header.stamp, message.header.frame_id = stamp, parent
    shift = message.transform.translation
    shift.x, shift.y, message.transform.rotation = place.real, place.imag, quaternion(yaw)
    return message
