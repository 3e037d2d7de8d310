"""The feedback and the result of a `follow_path` goal."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

from nmpc_ros.control.controller import Controller
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.robots.odometry import Odometry, wrapped
from nmpc_ros.ros.nav2.distros import Tracking


class Code(IntEnum):
    """Nav2's default trees start recoveries for UNKNOWN, NO_PROGRESS and NO_VALID_CONTROL."""

    NONE = 0
    UNKNOWN = 100
    INVALID_CONTROLLER = 101
    TF_ERROR = 102
    INVALID_PATH = 103
    NO_PROGRESS = 105
    NO_VALID_CONTROL = 106
    TIMED_OUT = 107  # a sensor is silent, and spinning or backing up blind would not help


class GoalResult(NamedTuple):
    code: Code
    reason: str = ""


def result_of(controller: Controller, input_fault_duration: float) -> GoalResult | None:
    """Returns None while the goal is still active."""
    if controller.mode is Mode.REACHED:
        return GoalResult(Code.NONE)
    if controller.mode is Mode.STALLED and controller.obstruction:
        return GoalResult(Code.NO_VALID_CONTROL, controller.reason)
    if controller.mode in (Mode.STALLED, Mode.MISSED):
        return GoalResult(Code.NO_PROGRESS, controller.reason)
    if input_fault_duration >= controller.settings.stall_time:
        return GoalResult(Code.TIMED_OUT, controller.reason)
    return None


def tracking_of(controller: Controller, odometry: Odometry, speed: float) -> Tracking:
    global_path, local_path = controller.global_path, controller.local_path
    to_goal = math.dist((odometry.x, odometry.y), global_path.points[-1])
    if local_path is None:
        return Tracking(speed, max(global_path.length, to_goal), to_goal, 0.0, 0.0, 0)
    x, y, yaw = local_path.pose(local_path.progress).tolist()
    left = math.cos(yaw) * (odometry.y - y) - math.sin(yaw) * (odometry.x - x)
    done = min(max(1 - local_path.to_go / global_path.length, 0.0), 1.0)
    index = round(done * (len(global_path.points) - 1))  # planners space their poses evenly
    yaw_error = float(wrapped(odometry.yaw - yaw))
    return Tracking(speed, max(float(local_path.to_go), 0.0), to_goal, left, yaw_error, index)
