"""Speed limits along the next stretch of the local path, for obstacles and unseen space.

The robot slows early, within the plan's limits, so that the supervisor has no cause to brake.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nmpc_ros.core.arrays import Array, Vector
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.navigation.collision_checker import CollisionChecker, begin_check, check_pose
from nmpc_ros.navigation.local_path import LocalPath
from nmpc_ros.navigation.polyline import Polyline, pose_at
from nmpc_ros.navigation.settings import NavigationSettings
from nmpc_ros.navigation.surroundings import Surroundings
from nmpc_ros.robots.robot import Mobility

MOST_SAMPLES = 302
_PASSING = 10.0  # m/s for each metre of gap
_SLOWEST_PASS = 0.3  # m/s


class Outlook(NamedTuple):
    spacing: float
    speeds: Array  # the most, from the robot's place on
    clear_for: float = math.inf  # m, up to space that is unseen
    unseen: tuple[float, float] = (math.nan, math.nan)  # a point of that


def swerves(mobility: Mobility, surroundings: Surroundings) -> bool:
    """Among ellipses alone, a robot that cannot stop keeps its way, and its plan picks a side."""
    return mobility.slowest > 0 and surroundings.local_map.grid is None


class _Look(Struct):
    checker: CollisionChecker
    line: Polyline
    start: float
    reach: float
    spacing: float
    margin: float
    stop_at: float
    swerves: int
    unseen_speed: float
    speeds: Vector


class Lookout:
    def __init__(self, surroundings: Surroundings) -> None:
        self._around = surroundings
        self._look = _Look(checker=surroundings.checker, speeds=np.zeros(MOST_SAMPLES))
        self._limit = bind(_limit, self._look)

    def look(
        self,
        local_path: LocalPath,
        mobility: Mobility,
        settings: NavigationSettings,
        stop_to_go: float,
    ) -> Outlook:
        """Its speeds last until the next call."""
        around, look, checker = self._around, self._look, self._around.checker
        cruise = min(settings.cruise_speed, mobility.fastest)
        reach = cruise * (settings.horizon * settings.step + cruise / mobility.slowing / 2)
        reach = max(min(reach + around.body.half_width, local_path.remaining), 0.0)
        spacing = max(min(checker.cells.cell, reach / 20), reach / (MOST_SAMPLES - 2), 1e-4)
        count = math.ceil(reach / spacing + 1)
        look.line, look.start, look.reach = (
            local_path.line,
            min(local_path.progress, local_path.length),
            reach,
        )
        look.spacing, look.margin, look.stop_at = (
            spacing,
            around.margin,
            local_path.length - stop_to_go,
        )
        look.swerves, look.unseen_speed = swerves(mobility, around), settings.unseen_speed
        begin_check(checker, max(cruise / _PASSING, around.margin), with_ellipses=True)
        if (unseen_from := self._limit.run(0, count)) == count:
            return Outlook(spacing, look.speeds[:count])
        unseen = checker.unseen_x, checker.unseen_y
        return Outlook(spacing, look.speeds[:count], unseen_from * spacing, unseen)


def _limit(look: _Look, first: int, count: int) -> int:
    """Returns the first sample that is unseen before anything blocks the way, or their count."""
    checker, speeds, unseen_from, blocked_from, deepest = (
        look.checker,
        look.speeds,
        count,
        count,
        0.0,
    )
    for k in range(first, count):
        arc = look.start + min(k * look.spacing, look.reach)
        x, y, yaw = pose_at(look.line, arc + 1e-6)
        is_unseen = check_pose(checker, x, y, yaw)
        deepest = min(checker.gap, 0.0) - look.margin / 2 if k == first else deepest
        # Where the way itself runs into something, a detour is on its way or there is none.
        if checker.gap < deepest or arc >= look.stop_at:
            blocked_from = k
            break
        unseen_from = k if is_unseen else unseen_from
        speeds[k] = max(_PASSING * max(checker.gap, look.margin), _SLOWEST_PASS)
    for k in range(first, count):
        if look.swerves:
            speeds[k] = math.inf
        elif k + 1 >= blocked_from and blocked_from < count:
            speeds[k] = 0.0
        if k + 1 >= unseen_from and unseen_from < count:
            speeds[k] = min(speeds[k], 0.9 * look.unseen_speed)
    return unseen_from
