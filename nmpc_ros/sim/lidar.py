"""A simulated laser: where each beam first meets an ellipse."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nmpc_ros.arrays import Array
from nmpc_ros.world.ellipse import Ellipse


def cast(x: float, y: float, angles: Array, ellipses: Sequence[Ellipse]) -> Array:
    """Infinite where it meets none."""
    cx, cy, a, b, yaw = np.array(ellipses).reshape(-1, 7)[:, :5].T[..., None]
    turn = np.exp(-1j * yaw)
    origin, direction = (complex(x, y) - cx - 1j * cy) * turn, np.exp(1j * angles) * turn
    origin, direction = (part.real / a + 1j * part.imag / b for part in (origin, direction))
    size, middle = np.abs(direction) ** 2, -(origin * direction.conj()).real
    discriminant = middle**2 - size * (np.abs(origin) ** 2 - 1)
    distances = (middle - np.sqrt(np.maximum(discriminant, 0))) / size
    ranges: Array = np.where((discriminant > 0) & (distances > 0), distances, np.inf).min(
        axis=0, initial=np.inf
    )
    return ranges
