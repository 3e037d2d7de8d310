"""A simulated robot's recent poses, and the drift that its odometry has accumulated."""

from __future__ import annotations

import cmath
from collections import deque

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.robots.odometry import Odometry, wrapped

_LENGTH = 1.0  # s, the period of the slowest laser


class PoseHistory:
    def __init__(self, start: Odometry) -> None:
        self._poses = deque([start[:4]])  # with the yaw unwrapped
        self._position_error, self._yaw_error = 0j, 0.0

    @property
    def since(self) -> float:
        return self._poses[0][0]

    def extend(self, truth: Odometry, drift: float) -> None:
        _, x, y, yaw = self._poses[-1]
        step, turn = complex(truth.x - x, truth.y - y), wrapped(truth.yaw - yaw)
        skew = cmath.exp(1j * (self._yaw_error + drift * turn / 2))
        self._position_error += step * ((1 + drift) * skew - 1)
        self._yaw_error += drift * turn
        self._poses.append((truth.stamp, truth.x, truth.y, yaw + turn))
        while self._poses[1][0] < truth.stamp - _LENGTH:
            self._poses.popleft()

    def poses(self, times: Array) -> list[Array]:
        """The true x, y and yaw."""
        stamps, *columns = np.array(self._poses).T
        return [np.interp(times, stamps, column) for column in columns]

    def drifted(self, truth: Odometry, drift: float) -> Odometry:
        """The latest true state with the drift added."""
        return truth._replace(
            x=truth.x + self._position_error.real,
            y=truth.y + self._position_error.imag,
            yaw=truth.yaw + self._yaw_error,
            forward=truth.forward * (1 + drift),
            sideways=truth.sideways * (1 + drift),
            yaw_rate=truth.yaw_rate * (1 + drift),
        )
