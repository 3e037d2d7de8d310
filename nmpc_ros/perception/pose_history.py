"""The robot's recent poses, so that each beam can be transformed at its own time."""

from __future__ import annotations

import cmath
import math
from collections import deque
from typing import NamedTuple

from nmpc_ros.robots.odometry import Odometry, wrapped

_KEPT = 2.0  # s
_SMOOTHING = 0.1  # s; the twist smooths the pose, since yaw noise would smear far walls
_MOST_SMOOTHING = 0.03  # m or rad by which smoothing may move a pose
_JUMP = 0.3  # m or rad off the expected pose, beyond what acceleration explains
_HARDEST = 10.0  # m/s² or rad/s²
_FASTEST = 30.0  # m/s or rad/s; a corrupt twist must not fling the obstacles about
_JUMP_COUNT = 3


class _Sample(NamedTuple):
    stamp: float
    place: complex
    yaw: float  # unwrapped
    velocity: complex
    yaw_rate: float


class PoseHistory:
    def __init__(self) -> None:
        self._samples: deque[_Sample] = deque()
        self._outliers: list[_Sample] = []
        self.driven = self.turned = 0.0  # totals, in m and rad

    @property
    def stamp(self) -> float:
        return self._samples[-1].stamp if self._samples else -math.inf

    @property
    def position(self) -> tuple[float, float] | None:
        place = self._samples[-1].place if self._samples else None
        return None if place is None else (place.real, place.imag)

    def add(self, odometry: Odometry) -> bool:
        """Returns whether the pose has jumped. A single outlier is ignored."""
        if odometry.stamp <= self.stamp:
            return False
        stamp, x, y, yaw, *twist = odometry[:7]
        forward, sideways, yaw_rate = (rate if abs(rate) < _FASTEST else 0.0 for rate in twist)
        velocity = complex(forward, sideways) * cmath.exp(1j * yaw)
        new, samples = _Sample(stamp, complex(x, y), yaw, velocity, yaw_rate), self._samples
        if not samples:
            samples.append(new)
            return False
        if (smoothed := _smoothed(samples[-1], new)) is None:
            agrees = self._outliers and _smoothed(self._outliers[-1], new)
            self._outliers = [*self._outliers, new] if agrees else [new]
            if len(self._outliers) < _JUMP_COUNT:
                return False
            self._samples, self._outliers = deque([new]), []
            return True
        span = stamp - samples[-1].stamp
        self.driven += span * abs(velocity)
        self.turned += span * abs(yaw_rate)
        samples.append(smoothed)
        self._outliers.clear()
        while len(samples) > 2 and samples[1].stamp < stamp - _KEPT:
            samples.popleft()
        return False

    def pose_at(self, time: float) -> tuple[complex, float]:
        """Cubic interpolation between samples, and linear extrapolation beyond them."""
        after = None
        for before in reversed(self._samples):
            if before.stamp <= time:
                break
            after = before
        age = time - before.stamp
        if after is None or after is before:
            return before.place + age * before.velocity, before.yaw + age * before.yaw_rate
        span = after.stamp - before.stamp
        s = age / span
        rise, early, late = s * s * (3 - 2 * s), age * (1 - s) ** 2, -age * s * (1 - s)
        place = before.place + rise * (after.place - before.place)
        yaw = before.yaw + rise * (after.yaw - before.yaw)
        return (
            place + early * before.velocity + late * after.velocity,
            yaw + early * before.yaw_rate + late * after.yaw_rate,
        )


def _smoothed(old: _Sample, new: _Sample) -> _Sample | None:
    """The new sample, smoothed; or None if it is too far from the old one's prediction."""
    span = new.stamp - old.stamp
    shift = new.place - old.place - span * (old.velocity + new.velocity) / 2
    yaw = old.yaw + span * (old.yaw_rate + new.yaw_rate) / 2
    turn = wrapped(new.yaw - yaw)
    if max(abs(shift), abs(turn)) > _JUMP + _HARDEST * span**2 / 2:
        return None
    kept = math.exp(-span / _SMOOTHING)
    return new._replace(
        place=new.place - shift * min(kept, _MOST_SMOOTHING / (abs(shift) + 1e-12)),
        yaw=yaw + turn - turn * min(kept, _MOST_SMOOTHING / (abs(turn) + 1e-12)),
    )
