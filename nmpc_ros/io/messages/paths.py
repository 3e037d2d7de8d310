"""Converts between nav_msgs/Path and a global path, and between frames."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.cdr import Reader, Writer
from nmpc_ros.io.messages.transform import Transform
from nmpc_ros.navigation.global_path import GlobalPath, require_path_length

_EPSILON = 1e-6


@dataclass(frozen=True, eq=False)
class _OrientedPath(GlobalPath):
    """A message's frame may be tilted, and then the yaws do not say which way its poses face."""

    facing: Array = field(kw_only=True)  # each pose's x axis


def read_path(
    reader: Reader, what: str, *, ends_with_heading: bool = False
) -> tuple[str, GlobalPath]:
    """The frame and the global path of a nav_msgs/Path."""
    frame, count = reader.header()[1], reader.count()
    require_path_length(count)
    frames, poses = reader.stamped_poses(count)
    frames = {name.lstrip("/") for name in (frame, *frames)} - {""}
    if len(frames) > 1:
        raise InputError(f"{what} mixes the frames {', '.join(map(repr, sorted(frames)))}")
    return "".join(frames), global_path_of(poses, what, ends_with_heading=ends_with_heading)


def path_bytes(poses: Array, frame: str, start: float, step: float = 0.0) -> bytes:
    """A nav_msgs/Path, from rows of x, y, yaw and z that are `step` seconds apart."""
    rows, writer = np.zeros((len(poses), 7)), Writer()
    rows[:, :2], rows[:, 2] = poses[:, :2], poses[:, 3]
    rows[:, 5], rows[:, 6] = np.sin(poses[:, 2] / 2), np.cos(poses[:, 2] / 2)
    writer.header(start, frame)
    writer.stamped_poses(start + step * np.arange(len(poses), dtype=float), frame, rows)
    return writer.data


def global_path_of(poses: Array, what: str, *, ends_with_heading: bool = False) -> GlobalPath:
    """Each row is a Pose's position and quaternion. A zero quaternion means any heading.

    With `ends_with_heading`, the last orientation counts even if all are left at the default.
    """
    x, y, z, w = np.clip(poses[:, 3:].T, -1e7, 1e7)
    size, has_heading = x * x + y * y + z * z + w * w, poses[:, 3:].any(axis=1)
    if not ((size > 1e-12) & (size < 1e12))[has_heading].all():
        raise InputError(f"{what} has a quaternion that is zero or not finite")
    # The first column of quat2mat, which would take a call for each pose.
    axes = w * w + x * x - y * y - z * z, 2 * (w * z + x * y), 2 * (x * z - w * y)
    facing = np.column_stack(axes) / np.where(has_heading, size, math.nan)[:, None]
    heights = np.where(np.isnan(poses[:, 2]), math.inf, poses[:, 2])  # NaN would mean any height
    is_pitched = (np.abs(facing[:-1, 2]) > _EPSILON).any()  # so not left at the default
    make = GlobalPath.of if is_pitched else GlobalPath.of_poses
    global_path = make(poses[:, :2], yaws := np.arctan2(facing[:, 1], facing[:, 0]), heights)
    yaws = np.append(global_path.yaws[:-1], yaws[-1:]) if ends_with_heading else global_path.yaws
    return _OrientedPath(global_path.points, yaws, global_path.heights, facing=facing)


def transformed_path(global_path: GlobalPath, frame: Transform) -> GlobalPath:
    """Transform a path that is given in `frame`. A pose that faces straight up has no heading."""
    level = np.column_stack(
        [np.cos(global_path.yaws), np.sin(global_path.yaws), np.zeros(len(global_path.yaws))]
    )
    facing = (
        global_path.facing if isinstance(global_path, _OrientedPath) else level
    ) @ frame.rotation.T
    has_heading = ~np.isnan(global_path.yaws) & (np.hypot(facing[:, 0], facing[:, 1]) > _EPSILON)
    points = frame.points(np.column_stack([global_path.points, np.nan_to_num(global_path.heights)]))
    transformed = GlobalPath(
        points[:, :2].copy(),
        np.where(has_heading, np.arctan2(facing[:, 1], facing[:, 0]), math.nan),
        np.where(np.isnan(global_path.heights), math.nan, points[:, 2]),
    )
    return replace(transformed, later=global_path.later, visits_all=global_path.visits_all)
