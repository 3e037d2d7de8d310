"""The reference along a leg of a path: where to be at each stage, facing where, and how fast."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.arrays import Array, Matrix, Vector
from nmpc_ros.kernels.loops import bind, kernel
from nmpc_ros.kernels.struct import Struct
from nmpc_ros.navigation.way import Way
from nmpc_ros.robots.robot import Mobility, Reference

_SETTLING = 2.5  # 1/s; the last centimetres close at this rate
_OF_YAW_RATE = 0.7  # that the path may use, so that some is left for corrections
_MISALIGNED = 0.6  # rad; a base that is further off turns before it drives
_FREE_TURN = 1.0  # m from the goal, within which a holonomic base takes up its final heading


class _Leg(Struct):
    points: Matrix
    arcs: Vector
    first: int
    last: int
    progress: float
    sign: float
    step: float
    slowest: float
    cruise: float
    slowing: float
    acceleration: float
    yaw_rate: float
    turns_on_the_spot: int
    final_yaw: float  # of a holonomic base; else NaN
    speed: float
    yaw: float
    rows: Matrix  # x, y, heading, speed, curvature and nearness, each by stage


class Profile:
    def __init__(self, horizon: int, step: float) -> None:
        self._leg = _Leg(step=step, rows=np.zeros((6, horizon + 1)))
        self._run = bind(_follow, self._leg)
        self._path: Way | None = None

    def along(
        self,
        path: Way,
        mobility: Mobility,
        cruise: float,
        slowing: float,
        now: tuple[float, float],
        final_yaw: float,
    ) -> Reference:
        """`now` is the robot's speed and yaw. The arrays last until the next call."""
        leg = self._leg
        if path is not self._path:
            self._path, leg.points, leg.arcs = path, path.points, path.arcs
        leg.first, leg.last = path.leg
        sign = float(path.signs[leg.first])
        cruise = min(cruise, mobility.fastest if sign > 0 else mobility.reverse)
        leg.progress, leg.sign, leg.cruise, (leg.speed, leg.yaw) = path.progress, sign, cruise, now
        leg.slowest, leg.slowing = mobility.slowest, min(slowing, mobility.acceleration)
        leg.acceleration, leg.yaw_rate = mobility.acceleration, _OF_YAW_RATE * mobility.yaw_rate
        leg.turns_on_the_spot = mobility.turning_radius == 0
        leg.final_yaw = final_yaw if mobility.holonomic and path.is_last_leg else math.nan
        self._run.run()
        return self._reference(sign * cruise)

    def at(self, point: Array, yaw: float) -> Reference:
        """To stand there."""
        self._leg.rows[:] = np.array([*point, yaw, 0, 0, 1])[:, None]
        return self._reference(0.0)

    def _reference(self, cruise: float) -> Reference:
        rows = self._leg.rows
        return Reference(rows[:2].T, rows[2], rows[3], rows[4], rows[5], cruise)


def _follow(leg: _Leg) -> int:
    rows, end, can_stop = leg.rows, leg.arcs[leg.last], leg.slowest == 0.0
    chord = 0.25 if can_stop else 0.4  # m each way; rounds the direction at corners
    arc, speed, yaw, wait = leg.progress, max(leg.sign * leg.speed, 0.0), leg.yaw, 0.0
    for k in range(rows.shape[1]):
        arc = min(arc, end) if can_stop else arc  # else it runs on, since it cannot stand there
        is_free = end - arc < _FREE_TURN and not math.isnan(leg.final_yaw)
        facing = _direction(leg, arc, chord) + (math.pi if leg.sign < 0.0 else 0.0)
        turn = _wrapped((leg.final_yaw if is_free else facing) - yaw)
        if k == 0 and leg.turns_on_the_spot and not is_free:
            wait = (abs(turn) - _MISALIGNED) / leg.yaw_rate
        yaw += turn
        curvature = _curvature(leg, arc, chord)
        most = min(leg.cruise, math.sqrt(2.0 * leg.slowing * max(end - arc, 0.0)))
        if can_stop:
            bend = max(abs(curvature), abs(_curvature(leg, arc + 0.4, chord)))
            most = min(most, _SETTLING * (end - arc), leg.yaw_rate / bend)
            most = min(0.0 if k * leg.step < wait else most, speed + leg.acceleration * leg.step)
        speed = max(most, leg.slowest)
        rows[0, k], rows[1, k] = _point(leg, arc)
        rows[2, k], rows[3, k] = (
            yaw,
            leg.sign * speed * (math.cos(facing - yaw) if is_free else 1.0),
        )
        rows[4, k] = 0.0 if is_free else leg.sign * curvature
        rows[5, k] = min(max(1.0 - (end - arc), 0.0), 1.0)
        arc += leg.step * speed
    return 0


@kernel
def _point(leg: _Leg, arc: float) -> tuple[float, float]:
    """Beyond its ends the leg goes straight on."""
    low, high = leg.first, leg.last
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if leg.arcs[middle] <= arc else (low, middle)
    part, a, b = (
        (arc - leg.arcs[low]) / (leg.arcs[high] - leg.arcs[low]),
        leg.points[low],
        leg.points[high],
    )
    return a[0] + part * (b[0] - a[0]), a[1] + part * (b[1] - a[1])


@kernel
def _direction(leg: _Leg, arc: float, chord: float) -> float:
    (x0, y0), (x1, y1) = _point(leg, arc - chord), _point(leg, arc + chord)
    return math.atan2(y1 - y0, x1 - x0)


@kernel
def _curvature(leg: _Leg, arc: float, chord: float) -> float:
    before, after = max(arc - chord, float(leg.arcs[leg.first])), arc + chord
    return _wrapped(_direction(leg, after, chord) - _direction(leg, before, chord)) / (
        after - before
    )


@kernel
def _wrapped(angle: float) -> float:
    return angle - math.tau * math.floor(angle / math.tau + 0.5)
