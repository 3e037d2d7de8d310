"""All that differs in Nav2 between Humble, Jazzy, Kilted and Lyrical."""

from __future__ import annotations

import os
from typing import Any, NamedTuple

from nmpc_ros.core.errors import InputError

_PLAIN_TWIST = ("humble", "iron", "jazzy")


class Tracking(NamedTuple):
    """The feedback of `follow_path`, by Lyrical's names."""

    speed: float
    remaining_path_length: float
    distance_to_goal: float  # in a straight line
    position_tracking_error: float  # positive to the left of the path
    heading_tracking_error: float
    current_path_index: int


def name() -> str:
    return os.environ.get("ROS_DISTRO", "")


def stamps_commands() -> bool:
    """The default of `enable_stamped_cmd_vel`."""
    return name() not in _PLAIN_TWIST


def has_service_timeout() -> bool:
    """Whether the lifecycle manager has a `service_timeout`."""
    return name() not in (*_PLAIN_TWIST, "kilted")


def missing(package: str) -> InputError:
    system_package = f"ros-{name() or '$ROS_DISTRO'}-{package.replace('_', '-')}"
    return InputError(f"Nav2 needs the package {package}: install {system_package} and source ROS")


def fill_result(result: Any, code: int, reason: str) -> None:
    """On Humble the result has neither field."""
    for field, value in (("error_code", code), ("error_msg", reason)):
        if hasattr(result, field):
            setattr(result, field, value)


def fill_feedback(feedback: Any, tracking: Tracking, robot_pose: Any) -> None:
    if hasattr(feedback, "tracking_feedback"):
        inner = feedback.tracking_feedback
        inner.header, inner.robot_pose = robot_pose.header, robot_pose
        for field, value in tracking._asdict().items():
            setattr(inner, field, value)
    else:
        feedback.speed, feedback.distance_to_goal = tracking[:2]


def fill_cleared(response: Any) -> None:
    if hasattr(response, "success"):
        response.success = True
