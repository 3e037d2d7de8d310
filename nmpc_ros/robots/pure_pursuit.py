"""Pure pursuit on a bare kinematic model: a quick first guess that a wheeled robot can drive."""

from __future__ import annotations

import cmath
from typing import NamedTuple

import numpy as np

from nmpc_ros.core.arrays import Array


class Agility(NamedTuple):
    curvature: float  # 1/m
    curvature_rate: float  # 1/(m s)
    yaw_rate: float
    acceleration: float
    look_ahead: float  # m


def pursue(
    pose: tuple[float, float, float],
    motion: tuple[float, float],
    points: Array,
    speeds: Array,
    agility: Agility,
    step: float,
) -> Array:
    """Speed and curvature for each of `speeds`, starting from `motion`, which is such a pair."""
    position, yaw, (speed, curvature) = complex(*pose[:2]), pose[2], motion
    targets, index, rows = (points[:, 0] + 1j * points[:, 1]).tolist(), 0, []
    for wanted_speed in speeds.tolist():
        while index + 1 < len(targets) and abs(targets[index] - position) < agility.look_ahead:
            index += 1
        ahead = (targets[index] - position) * cmath.exp(-1j * yaw)
        wanted = 2 * ahead.imag / max(abs(ahead), 0.5 * agility.look_ahead) ** 2
        if ahead.real < 0 and abs(ahead) >= agility.look_ahead:
            wanted = np.copysign(agility.curvature, ahead.imag)
        wanted = _towards(0.0, wanted, agility.curvature)
        curvature = _towards(curvature, wanted, agility.curvature_rate * step)
        wanted_speed = min(wanted_speed, agility.yaw_rate / max(abs(wanted), 1e-9))
        speed = _towards(speed, wanted_speed, agility.acceleration * step)
        rows.append((speed, curvature))
        position += step * speed * cmath.exp(1j * (yaw + 0.5 * step * speed * curvature))
        yaw += step * speed * curvature
    return np.array(rows)


def _towards(value: float, target: float, most: float) -> float:
    return value + min(max(target - value, -most), most)
