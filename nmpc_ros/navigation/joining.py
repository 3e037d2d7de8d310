"""Makes a local path from a global path: where the robot joins it, and what an update keeps."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.navigation.local_path import Detour, LocalPath, cusps
from nmpc_ros.robots.robot import Mobility

_JITTER = 0.03  # m; closer points are merged, since they would look like cusps
_SAME_LENGTH = 0.05  # relative tolerance


def join(global_path: GlobalPath, pose: Array, mobility: Mobility, size: float) -> LocalPath:
    """Join at the earliest point that is nearly the nearest, or at the first waypoint. `size` is
    the robot's half width with its margin."""
    local_path = _whole(global_path, pose, mobility)
    if local_path.detour_end:
        return local_path
    arc = 0.0 if global_path.visits_all else float(local_path.places_near(pose[:2], 3 * size)[0])
    merging = (2 if global_path.visits_all else 3) * size + 2 * mobility.turning_radius
    if math.dist(pose[:2], place := local_path.pose(arc)[:2]) > merging and arc < local_path.length:
        return local_path.after(Detour(np.array([pose[:2], place]), np.ones(1)), arc)
    local_path.go_to(arc)
    return local_path


def rejoin(
    old: LocalPath,
    before: GlobalPath,
    global_path: GlobalPath,
    pose: Array,
    mobility: Mobility,
    size: float,
) -> LocalPath:
    """Join an updated global path, keeping the progress and any detour."""
    new, start = _whole(global_path, pose, mobility), min(old.progress, old.length)
    if new.detour_end:
        is_own = old.detour_end >= old.length - 1e-6
        return _carried(old, new, new.length, size) if is_own else new
    # If it is the same path, the same distance is left, even where its laps cross.
    is_same = abs(global_path.length - before.length) <= _SAME_LENGTH * before.length
    wanted = new.length * (1 - (old.length - max(start, old.detour_end)) / before.length)

    def place_of(point: Array) -> float:
        places = new.places_near(point, 3 * size)
        return float(places[np.abs(places - wanted).argmin()] if is_same else places[0])

    if old.detour_end > start and len(before.points) > 1:
        arc = place_of(point := old.pose(old.detour_end)[:2])
        if math.dist(point, new.pose(arc)[:2]) <= (3 if is_same else 1) * size:
            return _carried(old, new, arc, size)
    if not is_same:
        return join(global_path, pose, mobility, size)
    new.go_to(place_of(pose[:2]))
    return new


def _carried(old: LocalPath, new: LocalPath, arc: float, size: float) -> LocalPath:
    """Bend the old path's detour to join the new path. Enough is kept to bend gently."""
    start = max(min(old.progress, old.detour_end - 3 * size), 0.0)
    part = old.part(start, old.detour_end)
    if old.detour_end < 3 * size:
        part = part._replace(points=part.points + new.pose(arc)[:2] - part.points[-1])
    local_path = new.after(part, arc)
    local_path.go_to(
        (old.progress - start)
        * min(local_path.detour_end, arc + local_path.length - new.length)
        / (old.detour_end - start)
    )
    return local_path


def _whole(global_path: GlobalPath, pose: Array, mobility: Mobility) -> LocalPath:
    kept = _spaced(global_path.points)
    if len(kept) == 1:
        return LocalPath.straight(pose, global_path.points[-1])
    points = global_path.points[kept]
    return LocalPath(points, _signs(points, global_path.yaws[kept], pose, mobility))


def _spaced(points: Array) -> list[int]:
    rows, kept = points.tolist(), [0]
    for index, point in enumerate(rows):
        if math.dist(point, rows[kept[-1]]) >= _JITTER:
            kept.append(index)
    kept[-1] = len(rows) - 1
    return kept


def _signs(points: Array, yaws: Array, pose: Array, mobility: Mobility) -> Array:
    """Each piece's driving direction, from the yaws if they follow the path. Otherwise only a car
    ever reverses."""
    pieces = np.diff(points, axis=0)
    directions = pieces / np.maximum(np.hypot(*pieces.T), 1e-12)[:, None]
    headings = np.arctan2(pieces[:, 1], pieces[:, 0])
    legs = np.concatenate([[0], np.cumsum(cusps(directions))])
    facing = np.cos(yaws[:-1] - headings)
    if not mobility.reverse:
        return np.ones(len(pieces))
    if np.mean(np.abs(facing) > 0.7) > 0.8:
        return np.where(np.bincount(legs, np.nan_to_num(facing))[legs] < 0, -1.0, 1.0)
    if not (mobility.turning_radius and legs[-1]):
        return np.ones(len(pieces))
    nearest = np.hypot(*(points[:-1] - pose[:2]).T).argmin()
    signs: Array = (-1.0) ** (legs - legs[nearest]) * np.copysign(
        1, math.cos(pose[2] - headings[nearest])
    )
    return signs
