"""Changes the reference to avoid moving obstacles, by sampling simple manoeuvres.

The horizon is too short to get round a group, and a Newton step cannot decide to wait. So while the
path comes near a moving obstacle, manoeuvres are rolled out: each holds a heading and a speed for a
while, then perhaps another, and then returns to the path. Some come from a table, and the rest vary
the last cycle's best. The cheapest in time and risk becomes the reference.
"""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Array, Matrix, Vector
from nmpc_ros.core.checkpoint import Checkpointed
from nmpc_ros.core.kernels.dense import copy, fill
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.navigation.clearance import WALKING
from nmpc_ros.navigation.local_map import Cells, cell_at, distance_from
from nmpc_ros.navigation.local_path import LocalPath
from nmpc_ros.navigation.surroundings import Surroundings
from nmpc_ros.robots.robot import Mobility, Reference

_STEP, _STEPS = 0.1, 40
_SETTLING = 10  # steps; after them, a robot that has arrived stands whatever comes
_MOST_MOVERS = 16  # the nearest
# A mover strays from its course by so much, and by this share of its speed for so many s.
_SCATTER, _SWAY, _SURE = 0.1, 0.08, 1.2
_RISK, _FORESIGHT = 25.0, 1.3  # s that a collision costs, which halves with each so many s ahead
_FICKLE = 0.1  # s that it costs to give up the last course
_REACTION, _HALTING = 0.3, 0.3  # s ahead of a mover and behind it, that are half as risky
_AIMING = 3.0  # 1/s
# Heading off the way's, share of the speed, and seconds. The first is the way itself.
_TABLE = [
    (0.0, 1.0, 0.0),
    *(
        (side * turn, share, seconds)
        for turn in (0.0, 0.3, 0.6, 1.0, 1.5, 2.2, 3.0)
        for side in ((1, -1) if turn else (1,))
        for share, seconds in ((1.0, 0.8), (1.0, 1.6), (1.0, 3.0), (0.5, 1.5))
    ),
    *((0.0, 0.0, seconds) for seconds in (0.5, 1.0, 1.5, 2.2, 3.0, 4.0)),
    *((turn, -1.0, seconds) for turn in (-1.0, 0.0, 1.0) for seconds in (1.0, 2.5)),
]
_VARIATIONS, _SETS = 80, 16  # in each cycle; and so many cycles have their own


class _Dodge(Struct):
    cells: Cells
    table: Matrix
    variations: Matrix
    course: Vector  # heading, share of the speed and the time when that ends, twice
    kept: Vector  # the best course
    elapsed: float  # since that was chosen; infinite if there is none
    local_path: Matrix  # rows of x, y and the most speed
    spacing: float
    sign: float
    movers: Matrix
    start: Vector  # x, y, heading, speed and yaw rate
    centre: float  # of the body, ahead of its origin
    radius: float  # round that
    half_width: float
    margin: float
    cruise: float
    reverse: float
    acceleration: float
    yaw_rate: float
    curvature: float
    lateral: float
    stopping: float  # s
    sees: int  # whether it keeps out of unseen space

    ends: int  # whether the way that it is given ends at the goal

    steps: int  # of the trial, up to its arrival
    risks: Vector
    trial: Matrix  # rows like `start`
    best: Matrix


class Dodging(Checkpointed):
    _checkpointed = "_chosen_at _turn _dodge.kept"

    def __init__(self, surroundings: Surroundings) -> None:
        self._surroundings = surroundings
        self._dodge = _Dodge(
            cells=surroundings.local_map.cells,
            table=np.array(_TABLE),
            course=np.zeros(6),
            kept=np.zeros(6),
            start=np.zeros(5),
            risks=np.zeros(_MOST_MOVERS),
            **{name: np.zeros((_STEPS + 1, 5)) for name in ("trial", "best")},
        )
        self._choose = bind(_choose, self._dodge)
        sizes = np.geomspace(1.0, 0.1, _VARIATIONS)[:, None]
        self._variations = sizes * np.random.default_rng(0).normal(size=(_SETS, _VARIATIONS, 6))
        self.forget()

    def forget(self) -> None:
        self._chosen_at, self._turn = -math.inf, 0

    def reference(
        self,
        plain: Reference,
        local_path: LocalPath,
        speeds: tuple[float, Array],
        motion: tuple[float, Array, float, float],
        mobility: Mobility,
        step: float,
        unseen_speed: float,
    ) -> Reference:
        """`speeds` are a spacing and the limits along the way. `motion` is the time, pose, speed
        and yaw rate."""
        dodge, around, (now, pose, speed, yaw_rate) = self._dodge, self._surroundings, motion
        cruise, body = abs(plain.cruise), around.body
        if not (around.clearance.has_moving and len(movers := self._near(now, pose, cruise))):
            return plain
        (spacing, limits), reach = (
            speeds,
            min(cruise * _STEP * _STEPS + body.reach, max(local_path.remaining, 0)),
        )
        arcs = np.linspace(0, reach, 60)
        most = np.interp(arcs, spacing * np.arange(len(limits)), np.minimum(limits, cruise))
        np.minimum(
            most,
            np.sqrt(2 * mobility.slowing * np.maximum(local_path.remaining - arcs, 0)),
            out=most,
        )
        dodge.local_path = np.column_stack(
            [local_path.poses(local_path.progress + arcs)[:, :2], most]
        )
        dodge.spacing, dodge.sign, dodge.movers = reach / 59, local_path.sign, movers
        back = math.pi * (local_path.sign < 0)
        dodge.start[:] = *pose[:2], pose[2] + back, local_path.sign * speed, yaw_rate
        middle = (body.points[:, 0].min() + body.points[:, 0].max()) / 2
        dodge.centre, dodge.half_width, dodge.margin = (
            local_path.sign * middle,
            body.half_width,
            around.margin,
        )
        dodge.radius = np.hypot(*(body.points - (middle, 0)).T).max() + body.radius
        dodge.cruise, dodge.reverse = cruise, min(mobility.reverse, cruise) * (local_path.sign > 0)
        dodge.acceleration, dodge.yaw_rate = mobility.acceleration, 0.9 * mobility.yaw_rate
        dodge.ends = local_path.is_last_leg and reach >= local_path.remaining
        dodge.stopping = _REACTION + cruise / mobility.braking
        dodge.curvature = 0.9 / max(mobility.turning_radius, 1e-6)
        dodge.lateral, dodge.sees = 0.85 * mobility.lateral_acceleration, not unseen_speed
        self._turn = (self._turn + 1) % _SETS
        dodge.variations, dodge.elapsed = self._variations[self._turn], now - self._chosen_at
        if not self._choose.run():
            self._chosen_at = -math.inf
            return plain
        self._chosen_at = now
        times, known = step * np.arange(len(plain.speeds)), _STEP * np.arange(_STEPS + 1)
        x, y, headings, speeds_along, yaw_rates = (np.interp(times, known, c) for c in dodge.best.T)
        driven = local_path.sign * np.interp(times + step, known, dodge.best[:, 3])
        return plain._replace(
            points=np.column_stack([x, y]),
            headings=headings - back,
            speeds=driven,
            curvatures=yaw_rates * driven / (driven**2 + (0.1 * cruise) ** 2),
            cruise=math.copysign(
                cruise, local_path.sign if speeds_along[:10].min() >= 0 else driven[9]
            ),
        )

    def _near(self, now: float, pose: Array, cruise: float) -> Array:
        clearance = self._surroundings.clearance
        movers, speeds = (
            part[clearance.speeds > 0] for part in (clearance.ellipses, clearance.speeds)
        )
        movers[:, :2] += (now - clearance.stamp) * movers[:, 5:]
        gaps = np.hypot(*(movers[:, :2] - pose[:2]).T) - movers[:, 2:4].max(axis=1)
        soonest = (gaps - 2 * self._surroundings.body.reach) / (speeds + cruise)
        order = soonest.argsort()[:_MOST_MOVERS]
        result: Array = movers[order[soonest[order] < _STEP * _STEPS]]
        return result


def _choose(dodge: _Dodge) -> int:
    """Returns whether a course other than the way is best."""
    course, kept, local_path, least = dodge.course, dodge.kept, dodge.local_path, math.inf
    fill(course, 0.0)
    _drive(dodge)
    if _risk(dodge) < _FICKLE:
        return False
    if 0.0 <= dodge.elapsed < 1.0:
        copy(course, kept)
        course[2], course[5] = course[2] - dodge.elapsed, course[5] - dodge.elapsed
        if course[2] <= 0.0:
            course[0], course[1], course[2] = course[3], course[4], course[5]
        least = _try(dodge, least) - _FICKLE
    ahead = local_path[min(_lead(dodge), local_path.shape[0] - 1)]
    bearing = math.atan2(ahead[1] - local_path[0, 1], ahead[0] - local_path[0, 0])
    for turn, share, seconds in dodge.table:
        course[0], course[1] = turn + (bearing if share > 0.0 else dodge.start[2]), share
        course[2], course[3], course[4], course[5] = seconds, bearing, 1.0, seconds
        least = _try(dodge, least)
    for change in dodge.variations:
        for first in (0, 3):
            course[first] = kept[first] + change[first]
            course[first + 1] = min(max(kept[first + 1] + 0.6 * change[first + 1], -1.0), 1.0)
        course[2] = max(kept[2] + change[2], 0.0)
        course[5] = max(kept[5] + 1.5 * change[5], course[2])
        least = _try(dodge, least)
    return bool(max(kept[2], kept[5]) > 0.0)


@kernel
def _try(dodge: _Dodge, least: float) -> float:
    """Keep the course if it costs less. Returns the lower cost."""
    cost = _drive(dodge)
    if cost < least:
        cost += _risk(dodge)
    if not cost < least:
        return least
    copy(dodge.best, dodge.trial)
    copy(dodge.kept, dodge.course)
    return cost


@kernel
def _lead(dodge: _Dodge) -> int:
    """So many points ahead, it aims at the way."""
    return int((2.0 * dodge.half_width + 0.3 * dodge.cruise) / max(dodge.spacing, 1e-3)) + 1


@kernel
def _drive(dodge: _Dodge) -> float:
    """Fill `trial`, and return the mean time that is left to the end of the way."""
    course, (x, y, heading, speed, yaw_rate) = dodge.course, dodge.start
    local_path, last, lead, near, left = (
        dodge.local_path,
        dodge.local_path.shape[0] - 1,
        _lead(dodge),
        0,
        0.0,
    )
    dodge.steps = _STEPS
    room = min(distance_from(dodge.cells, x, y), dodge.half_width + dodge.margin) - 0.01
    for k in range(_STEPS + 1):
        row = dodge.trial[k]
        row[0], row[1], row[2], row[3], row[4] = x, y, heading, speed, yaw_rate
        off = (local_path[near, 0] - x) ** 2 + (local_path[near, 1] - y) ** 2
        while (
            near < last
            and (local_path[near + 1, 0] - x) ** 2 + (local_path[near + 1, 1] - y) ** 2 <= off
        ):
            near += 1
            off = (local_path[near, 0] - x) ** 2 + (local_path[near, 1] - y) ** 2
        to_go = math.sqrt(((last - near) * dodge.spacing) ** 2 + off)
        left += to_go + 0.1 * math.sqrt(off)
        if dodge.ends and to_go < 0.4 * dodge.half_width:
            dodge.steps = min(dodge.steps, k + _SETTLING)
        aim, share = (course[0], course[1]) if k * _STEP < course[2] else (course[3], course[4])
        wanted = share * (dodge.cruise if share > 0.0 else dodge.reverse)
        if k * _STEP >= course[5]:
            ahead = local_path[
                min(near + lead + int(math.sqrt(off) / max(dodge.spacing, 1e-3)), last)
            ]
            aim = math.atan2(ahead[1] - y, ahead[0] - x)
            wanted = min(local_path[near, 2] + math.sqrt(off), dodge.cruise)
        error = aim - heading - math.tau * math.floor((aim - heading) / math.tau + 0.5)
        if dodge.curvature > 1e3:  # it can turn on the spot, and does before it drives far off
            wanted *= min(max(2.0 - abs(error), 0.0), 1.0)
        most = dodge.acceleration * _STEP
        speed += min(max(wanted - speed, -most), most)
        most = min(dodge.yaw_rate, abs(speed) * dodge.curvature + (dodge.curvature > 1e3) * 1e3)
        most = min(most, dodge.lateral / (abs(speed) + 1e-6))
        yaw_rate += 0.5 * (min(max(_AIMING * error, -most), most) - yaw_rate)
        cos, sin = (
            math.cos(heading + 0.5 * _STEP * yaw_rate),
            math.sin(heading + 0.5 * _STEP * yaw_rate),
        )
        heading += _STEP * yaw_rate
        if course[5] > 0.0 and not _is_free(dodge, (x, y), (cos, sin), speed, room):
            left, speed = left + 2.0 * abs(speed), 0.0
        x, y = x + _STEP * speed * cos, y + _STEP * speed * sin
    return left / (_STEPS + 1) / dodge.cruise


@kernel
def _is_free(
    dodge: _Dodge, at: tuple[float, float], facing: tuple[float, float], speed: float, room: float
) -> bool:
    ahead = _STEP * speed + dodge.centre + math.copysign(dodge.radius - dodge.half_width, speed)
    x, y = at[0] + ahead * facing[0], at[1] + ahead * facing[1]
    if distance_from(dodge.cells, x, y) < room:
        return False
    edge = math.copysign(dodge.half_width, speed)
    i, j = cell_at(dodge.cells, x + edge * facing[0], y + edge * facing[1])
    return not (dodge.sees and dodge.cells.grid.size and dodge.cells.unseen[j, i])


@kernel
def _risk(dodge: _Dodge) -> float:
    """Each mover counts once, at its worst."""
    risks = dodge.risks[: dodge.movers.shape[0]]
    fill(risks, 0.0)
    for k in range(1, dodge.steps + 1):
        row, time = dodge.trial[k], k * _STEP
        x, y, heed = row[0], row[1], 0.5 ** (time / _FORESIGHT)
        if dodge.centre:
            x, y = x + dodge.centre * math.cos(row[2]), y + dodge.centre * math.sin(row[2])
        for j in range(risks.size):
            mx, my, a, b, yaw, vx, vy = dodge.movers[j]
            dx, dy = x - mx - time * vx, y - my - time * vy
            square = vx * vx + vy * vy
            spread = _SCATTER + _SWAY * min(time, _SURE) * max(math.sqrt(square), WALKING)
            # The safety rule would stop the robot just ahead of a mover, and a mover may stop.
            lead = min(max((dx * vx + dy * vy) / square, -min(time, _HALTING)), dodge.stopping)
            ex, ey, room = dx - lead * vx, dy - lead * vy, dodge.radius + 0.5 * dodge.margin
            if ex * ex + ey * ey < (max(a, b) + room + 3.0 * spread) ** 2:
                near, met = _gap(ex, ey, a, b, yaw) - room, _gap(dx, dy, a, b, yaw) - room
                chance = 0.5 * (_chance(near / spread) + _chance(met / spread))
                risks[j] = max(risks[j], chance * heed)
    total = 0.0
    for risk in risks:
        total += _RISK * risk
    return total


@kernel
def _gap(dx: float, dy: float, a: float, b: float, yaw: float) -> float:
    """Along the line from the ellipse's centre."""
    distance = math.sqrt(dx * dx + dy * dy) + 1e-9
    along = (math.cos(yaw) * dx + math.sin(yaw) * dy) / distance if a != b else 0.0
    return distance - a * b / math.sqrt(b * b * along**2 + a * a * (1.0 - along**2))


@kernel
def _chance(spreads: float) -> float:
    """Of straying by more than so many spreads: near to the normal law, and zero from three on."""
    part = max(1.0 - abs(spreads) / 3.0, 0.0) ** 3 / 2.0
    return part if spreads > 0.0 else 1.0 - part - 0.02 * spreads
