"""Stamps, poses and odometry as ROS messages."""

from __future__ import annotations

import math

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Pose
from nav_msgs.msg import Odometry as OdometryMessage
from std_msgs.msg import Header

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
    at, turn = message.pose.pose.position, message.pose.pose.orientation
    linear, angular = message.twist.twist.linear, message.twist.twist.angular
    _, at.x, at.y, yaw, linear.x, linear.y, angular.z, at.z, *rest = map(float, odometry)
    roll, pitch, linear.z, angular.x, angular.y = rest
    turn.x, turn.y, turn.z, turn.w = quaternion_of(roll, pitch, yaw)
    return message
