"""A robot's measured motion, independent of ROS messages."""

from __future__ import annotations

import math
from typing import NamedTuple

from transforms3d.euler import euler2quat

Triple = tuple[float, float, float]


class Odometry(NamedTuple):
    """The pose is in the world frame, with Z-Y-X Euler angles. Velocities are in the body frame."""

    stamp: float
    x: float
    y: float
    yaw: float
    forward: float = 0.0
    sideways: float = 0.0
    yaw_rate: float = 0.0
    z: float = 0.0
    roll: float = 0.0
    pitch: float = 0.0
    upwards: float = 0.0
    roll_rate: float = 0.0
    pitch_rate: float = 0.0

    @property
    def axes(self) -> tuple[Triple, Triple, Triple]:
        """The rows of the rotation from the body to the world."""
        cr, cp, cy = math.cos(self.roll), math.cos(self.pitch), math.cos(self.yaw)
        sr, sp, sy = math.sin(self.roll), math.sin(self.pitch), math.sin(self.yaw)
        return (
            (cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr),
            (sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr),
            (-sp, cp * sr, cp * cr),
        )

    @property
    def world_velocity(self) -> list[float]:
        return [a * self.forward + b * self.sideways + c * self.upwards for a, b, c in self.axes]


class Joint(NamedTuple):
    """The fields of `Odometry` that a joint's position, less `zero`, and its velocity stand for."""

    position: str
    velocity: str
    zero: float = 0.0


def angles_of(x: float, y: float, z: float, w: float) -> Triple:
    """Roll, pitch and yaw, from a quaternion of any length and sign.

    This runs for every odometry message, and transforms3d takes several times as long.
    """
    tilt = 2 * (w * y - x * z) / (x * x + y * y + z * z + w * w)
    return (
        math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
        math.asin(min(max(tilt, -1.0), 1.0)),
        math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
    )


def quaternion_of(roll: float, pitch: float, yaw: float) -> tuple[float, float, float, float]:
    """As x, y, z and w."""
    w, x, y, z = euler2quat(roll, pitch, yaw).tolist()
    return x, y, z, w


def wrapped(angle: float) -> float:
    return math.remainder(angle, math.tau)
