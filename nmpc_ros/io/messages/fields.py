"""Stamps, poses, odometry and scans, from the fields of rclpy's messages or a bag's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.paths import global_path_of
from nmpc_ros.io.messages.transform import Transform
from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.perception.scan import LEVEL, Mount, Scan
from nmpc_ros.perception.settings import ObstacleSettings
from nmpc_ros.robots.odometry import Odometry, angles_of


def seconds(stamp: Any) -> float:
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def is_frame(given: str, frame: str) -> bool:
    """A message that names no frame is taken to be in ours."""
    return not given or given.lstrip("/") == frame.lstrip("/")


def require_frame(topic: str, given: str, frame: str) -> None:
    if not is_frame(given, frame):
        raise InputError(f"{topic} is in the frame '{given}', but the parameter frame is '{frame}'")


def yaw_of(quaternion: Any, topic: str) -> float:
    return _angles(topic, quaternion.x, quaternion.y, quaternion.z, quaternion.w)[2]


def _angles(topic: str, x: float, y: float, z: float, w: float) -> tuple[float, float, float]:
    if not 1e-6 < math.hypot(x, y, z, w) < 1e6:
        raise InputError(f"{topic} has a quaternion that is zero or not finite")
    return angles_of(x, y, z, w)


def read_odometry(message: Any, frame: str, now: float) -> Odometry:
    """A message with no stamp is taken to be from `now`."""
    require_frame("odom", message.header.frame_id, frame)
    linear, angular = message.twist.twist.linear, message.twist.twist.angular
    twist = linear.x, linear.y, linear.z, angular.x, angular.y, angular.z
    return odometry_of(seconds(message.header.stamp) or now, pose_numbers(message.pose.pose), twist)


def odometry_of(stamp: float, pose: Sequence[float], twist: Sequence[float]) -> Odometry:
    """`pose` and `twist` hold the numbers of a Pose and a Twist, in the order of their fields."""
    (x, y, z), (roll, pitch, yaw) = pose[:3], _angles("odom", *pose[3:])
    forward, sideways, upwards, roll_rate, pitch_rate, yaw_rate = twist
    planar = x, y, yaw, forward, sideways, yaw_rate
    numbers = *planar, z, roll, pitch, upwards, roll_rate, pitch_rate
    if not math.hypot(*numbers) <= 2e7:
        raise InputError("odom holds a value that is not a usable number")
    return Odometry(stamp, *numbers)


def read_goal(goal: Any) -> tuple[str, GlobalPath]:
    return goal.header.frame_id, global_path_of(np.array([pose_numbers(goal.pose)]), "goal_pose")


def pose_numbers(pose: Any) -> tuple[float, ...]:
    at, q = pose.position, pose.orientation
    return at.x, at.y, at.z, q.x, q.y, q.z, q.w


def read_laser(message: Any, stamp: float, laser: Transform, settings: ObstacleSettings) -> Scan:
    """`laser` is its pose on the body."""
    is_level = laser.tilt < LEVEL
    mount = Mount(laser.origin[0], laser.origin[1], laser.yaw, laser.is_upside_down)
    scan = Scan.of_laser(
        stamp,
        message.ranges,
        (message.angle_min, message.angle_increment),
        (message.range_min, message.range_max),
        message.time_increment if seconds(message.header.stamp) else 0.0,
        mount if is_level else Mount(),
        settings.scan_zero_is_free,
    )
    return scan if is_level else scan.tilted(*laser, (settings.min_height, settings.max_height))
