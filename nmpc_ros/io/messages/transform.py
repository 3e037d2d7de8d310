"""A frame's pose in another, in three dimensions."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from transforms3d.euler import euler2mat
from transforms3d.quaternions import quat2mat

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError

_IDENTITY = np.eye(3)


class Transform(NamedTuple):
    rotation: Array = _IDENTITY  # its columns are the frame's axes
    origin: Array = np.zeros(3)

    @classmethod
    def of(
        cls, x: float, y: float, z: float, roll: float = 0.0, pitch: float = 0.0, yaw: float = 0.0
    ) -> Transform:
        return cls(euler2mat(roll, pitch, yaw), np.array([x, y, z]))

    @classmethod
    def of_message(cls, position: Any, orientation: Any, what: str) -> Transform:
        """From a pose or a transform. As in RViz, a quaternion left at zero means no rotation."""
        origin = np.array([position.x, position.y, position.z])
        if not math.hypot(position.x, position.y, position.z) <= 1e8:
            raise InputError(f"{what} has a position that is not a usable number")
        quaternion = orientation.w, orientation.x, orientation.y, orientation.z
        if not any(quaternion):
            return cls(_IDENTITY, origin)
        if not 1e-6 < math.hypot(*quaternion) < 1e6:
            raise InputError(f"{what} has a quaternion that is zero or not finite")
        return cls(quat2mat(quaternion), origin)

    @property
    def yaw(self) -> float:
        """The direction of the x axis, seen from above."""
        return math.atan2(self.rotation[1, 0], self.rotation[0, 0])

    @property
    def tilt(self) -> float:
        """The angle of the xy plane to the horizontal, whichever side is up."""
        return math.atan2(
            math.hypot(self.rotation[0, 2], self.rotation[1, 2]), abs(self.rotation[2, 2])
        )

    @property
    def is_upside_down(self) -> bool:
        return bool(self.rotation[2, 2] < 0)

    def compose(self, inner: Transform) -> Transform:
        """The pose of a frame whose pose in this one is `inner`."""
        return Transform(self.rotation @ inner.rotation, self.points(inner.origin))

    def inverse(self) -> Transform:
        return Transform(self.rotation.T, -self.origin @ self.rotation)

    def points(self, points: ArrayLike) -> Array:
        """Transform a point, or rows of points, from this frame into its parent."""
        transformed: Array = np.asarray(points) @ self.rotation.T + self.origin
        return transformed
