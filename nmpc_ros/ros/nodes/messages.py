"""Stamps, poses, odometry and occupancy grids as ROS messages."""

from __future__ import annotations

import math
from array import array

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Pose
from nav_msgs.msg import OccupancyGrid
from nav_msgs.msg import Odometry as OdometryMessage
from std_msgs.msg import Header

from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.fields import yaw_of
from nmpc_ros.perception.occupancy import MOST_MAP_CELLS, Occupancy
from nmpc_ros.robots.odometry import Odometry, quaternion_of


def time_message(time: float) -> Time:
    sec, nanosec = divmod(round(time * 1e9), 10**9)
    return Time(sec=sec, nanosec=nanosec)


def header(time: float, frame: str) -> Header:
    return Header(stamp=time_message(time), frame_id=frame)


def set_pose(pose: Pose, x: float, y: float, yaw: float, z: float = 0.0) -> None:
    pose.position.x, pose.position.y, pose.position.z = float(x), float(y), float(z)
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)


def odometry_message(odometry: Odometry, frame: str) -> OdometryMessage:
    message = OdometryMessage(header=header(odometry.stamp, frame), child_frame_id="base_link")
    position, rotation = message.pose.pose.position, message.pose.pose.orientation
    linear, angular = message.twist.twist.linear, message.twist.twist.angular
    _, position.x, position.y, yaw, linear.x, linear.y, angular.z, position.z, *rest = map(
        float, odometry
    )
    roll, pitch, linear.z, angular.x, angular.y = rest
    rotation.x, rotation.y, rotation.z, rotation.w = quaternion_of(roll, pitch, yaw)
    return message


def grid_message(grid: Occupancy, frame: str, now: float) -> OccupancyGrid:
    message = OccupancyGrid(header=header(now, frame))
    (message.info.height, message.info.width), data = grid.cells.shape, array("b")
    message.info.resolution = grid.resolution
    set_pose(message.info.origin, grid.x, grid.y, grid.yaw)
    data.frombytes(grid.cells.tobytes())
    message.data = data
    return message


def read_grid(message: OccupancyGrid) -> Occupancy:
    """The grid stays in the message's own frame."""
    info, rotation = message.info, message.info.origin.orientation
    if info.width * info.height > MOST_MAP_CELLS:
        raise InputError(
            f"a map may have {MOST_MAP_CELLS} cells, not {info.width} by {info.height}"
        )
    if len(message.data) != info.width * info.height:
        raise InputError(f"a map of {info.width} by {info.height} holds {len(message.data)} cells")
    cells = np.asarray(message.data, np.int8).reshape(info.height, info.width)
    yaw = (
        yaw_of(rotation, "the map")
        if any((rotation.x, rotation.y, rotation.z, rotation.w))
        else 0.0
    )
    resolution = float(f"{info.resolution:.7g}")  # undoes the rounding to float32
    return Occupancy.of(cells, resolution, info.origin.position.x, info.origin.position.y, yaw)
