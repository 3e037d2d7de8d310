"""How fast the robot may go along the next stretch of its way, for what is and is not seen there.

It slows early, at the plan's own pace, so that the supervisor has no cause to brake.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nmpc_ros.arrays import Array
from nmpc_ros.navigation.settings import NavigationSettings
from nmpc_ros.navigation.way import Way
from nmpc_ros.robots.robot import Mobility
from nmpc_ros.world.surroundings import Surroundings

_MOST_SAMPLES = 300
_PASSING = 10.0  # m/s for each metre of gap
_SLOWEST_PASS = 0.3  # m/s


class Outlook(NamedTuple):
    spacing: float
    speeds: Array  # the most, from the robot's place on
    clear_for: float = math.inf  # m, up to space that is unseen
    unseen: tuple[float, float] = (math.nan, math.nan)  # a point of that


def swerves(mobility: Mobility, surroundings: Surroundings) -> bool:
    """Among ellipses alone, a robot that cannot stop keeps its way, and its plan picks a side."""
    return mobility.slowest > 0 and surroundings.chart.grid is None


def look_ahead(
    way: Way,
    surroundings: Surroundings,
    mobility: Mobility,
    settings: NavigationSettings,
    stop_to_go: float,
) -> Outlook:
    cruise, margin = min(settings.cruise_speed, mobility.fastest), surroundings.margin
    reach = cruise * (settings.horizon * settings.step + cruise / mobility.slowing / 2)
    reach = max(min(reach + surroundings.body.half_width, way.remaining), 0.0)
    spacing = max(min(surroundings.chart.cells.cell, reach / 20), reach / _MOST_SAMPLES, 1e-4)
    arcs = np.minimum(np.arange(0, reach + spacing, spacing), reach) + min(way.progress, way.length)
    far = max(cruise / _PASSING, margin)
    gaps, unseen_from, unseen = surroundings.standing(way.poses(arcs + 1e-6), far)
    # Where the way itself runs into something, a detour is on its way or there is none.
    overlaps = np.flatnonzero(
        (gaps < min(gaps[0], 0.0) - margin / 2) | (arcs >= way.length - stop_to_go)
    )
    blocked_from = int(overlaps[0]) if len(overlaps) else len(arcs)
    speeds = np.full(len(arcs), math.inf)
    if not swerves(mobility, surroundings):
        np.maximum(_PASSING * np.maximum(gaps, margin), _SLOWEST_PASS, out=speeds)
        speeds[max(blocked_from - 1, 0) :] = 0.0 if len(overlaps) else speeds[-1]
    if unseen_from >= blocked_from:
        return Outlook(spacing, speeds)
    limited = speeds[max(unseen_from - 1, 0) :]
    np.minimum(limited, 0.9 * settings.unseen_speed, out=limited)
    return Outlook(spacing, speeds, unseen_from * spacing, unseen)
