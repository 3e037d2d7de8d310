"""The reference along one leg of the local path: the pose and speed for each stage."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Array, Matrix, Vector
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.navigation.local_path import LocalPath
from nmpc_ros.navigation.lookout import MOST_SAMPLES, Outlook
from nmpc_ros.navigation.settings import NavigationSettings
from nmpc_ros.robots.robot import Mobility, Reference

_SETTLING = 2.5  # 1/s; the last centimetres close at this rate
_OF_LIMITS = 0.7, 0.85  # of yaw rate and sideways acceleration; the rest is left for corrections
_MISALIGNED = 0.6  # rad, and s of turning; a base that is further off turns before it drives
_REACTION = 0.25  # s by which the wheels trail the reference
_CHORD = 0.25  # s of driving each way, over which a corner's direction is rounded
FREE_TURN = 1.0  # m from the goal, within which a holonomic base takes up its final heading
_ANY_SPEED = Outlook(1.0, np.full(1, math.inf))


class _Leg(Struct):
    points: Matrix
    arcs: Vector
    first: int
    last: int
    progress: float
    sign: float
    step: float
    chord: float
    slowest: float
    cruise: float
    approach: float
    slowing: float
    acceleration: float
    yaw_rate: float
    lateral: float
    turns_on_the_spot: int
    final_yaw: float  # of a holonomic base; else NaN
    speed: float
    yaw: float
    spacing: float
    most: Vector  # speeds from `progress` on
    samples: int  # of those
    rows: Matrix  # x, y, heading, speed, curvature and nearness, each by stage


class Profile:
    def __init__(self, horizon: int, step: float) -> None:
        self._leg = _Leg(step=step, rows=np.zeros((6, horizon + 1)), most=np.zeros(MOST_SAMPLES))
        rows = self._leg.rows
        self._arrays = rows[:2].T, *rows[2:]
        self._run = bind(_follow, self._leg)
        self._local_path: LocalPath | None = None

    def along(
        self,
        local_path: LocalPath,
        mobility: Mobility,
        settings: NavigationSettings,
        now: tuple[float, float],
        final_yaw: float = math.nan,
        outlook: Outlook = _ANY_SPEED,
    ) -> Reference:
        """`now` is the robot's speed and yaw. With a `final_yaw`, it turns to that as it arrives.

        The arrays last until the next call.
        """
        leg, sign = self._leg, local_path.sign
        if local_path is not self._local_path:
            self._local_path, leg.points, leg.arcs = local_path, local_path.points, local_path.arcs
        leg.first, leg.last = local_path.leg
        cruise = min(settings.cruise_speed, mobility.fastest if sign > 0 else mobility.reverse)
        leg.progress, leg.sign, leg.cruise, (leg.speed, leg.yaw) = (
            local_path.progress,
            sign,
            cruise,
            now,
        )
        leg.slowest, leg.slowing, leg.final_yaw = mobility.slowest, mobility.slowing, final_yaw
        leg.approach, leg.acceleration = min(settings.approach, leg.slowing), mobility.acceleration
        leg.yaw_rate = _OF_LIMITS[0] * mobility.yaw_rate
        leg.lateral = _OF_LIMITS[1] * mobility.lateral_acceleration
        leg.turns_on_the_spot = mobility.turning_radius == 0
        rounding = _CHORD * min(settings.cruise_speed, mobility.fastest, 1.0)
        leg.chord = max(rounding, 0.3 * min(mobility.turning_radius, 1.33), 0.04)
        leg.spacing, leg.samples = outlook.spacing, len(outlook.speeds)
        leg.most[: leg.samples] = outlook.speeds
        self._run.run()
        return self._reference(sign * cruise)

    @property
    def speed_limits(self) -> tuple[float, Array]:
        """Along the way, for the last reference: their spacing, and the limits."""
        return self._leg.spacing, self._leg.most[: self._leg.samples]

    def at(self, point: Array, yaw: float) -> Reference:
        """To stand there."""
        self._leg.rows[:] = np.array([*point, yaw, 0, 0, 1])[:, None]
        return self._reference(0.0)

    def _reference(self, cruise: float) -> Reference:
        points, headings, speeds, curvatures, nearness = self._arrays
        return Reference(points, headings, speeds, curvatures, nearness, cruise)


def _follow(leg: _Leg) -> int:
    rows, end, can_stop, chord = leg.rows, leg.arcs[leg.last], leg.slowest == 0.0, leg.chord
    _slow_in_time(leg)
    arc, speed, yaw, wait = leg.progress, max(leg.sign * leg.speed, 0.0), leg.yaw, 0.0
    for k in range(rows.shape[1]):
        arc = min(arc, end) if can_stop else arc  # else it runs on, since it cannot stand there
        is_free = end - arc < FREE_TURN and not math.isnan(leg.final_yaw)
        facing = _direction(leg, arc, chord) + (math.pi if leg.sign < 0.0 else 0.0)
        turn = _wrapped((leg.final_yaw if is_free else facing) - yaw)
        if k == 0 and leg.turns_on_the_spot and not is_free:
            wait = (abs(turn) - _MISALIGNED * min(leg.yaw_rate, 1.0)) / leg.yaw_rate
        yaw += turn
        most = min(leg.cruise, math.sqrt(2.0 * leg.approach * max(end - arc, 0.0)))
        most = min(most, _most_at(leg, arc))
        if can_stop:
            most = min(most, _SETTLING * (end - arc), speed + leg.acceleration * leg.step)
        speed = max(0.0 if k * leg.step < wait else most, leg.slowest)
        rows[0, k], rows[1, k] = _point(leg, arc)
        rows[2, k] = yaw
        rows[3, k] = leg.sign * speed * (math.cos(facing - yaw) if is_free else 1.0)
        rows[4, k] = 0.0 if is_free else leg.sign * _curvature(leg, arc, chord)
        rows[5, k] = min(max(1.0 - (end - arc), 0.0), 1.0)
        arc += leg.step * speed
    return 0


@kernel
def _slow_in_time(leg: _Leg) -> None:
    """Add the bends to the speed limits, and lower each to one from which the next can be met."""
    most, later = leg.most, math.inf
    for i in range(leg.samples - 1, -1, -1):
        bend = abs(_curvature(leg, leg.progress + i * leg.spacing, leg.chord))
        limit = min(most[i], math.sqrt(leg.lateral / bend))
        limit = min(limit, leg.yaw_rate / bend) if leg.slowest == 0.0 else limit
        most[i] = later = min(limit, math.sqrt(later**2 + 2.0 * leg.slowing * leg.spacing))


@kernel
def _most_at(leg: _Leg, arc: float) -> float:
    """The speed that is still allowed where the robot is once it has reacted."""
    place, last = (arc - leg.progress) / leg.spacing, leg.samples - 1
    i = min(max(int(place), 0), last)
    speed = leg.most[i]
    while i < last and (i - place) * leg.spacing < _REACTION * speed:
        i += 1
        speed = min(speed, max(leg.most[i], (i - place) * leg.spacing / _REACTION))
    return float(speed)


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
