"""A path in legs, which end where it doubles back, and the robot's progress along it."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.arrays import Array
from nmpc_ros.navigation.route import Route
from nmpc_ros.robots.robot import Mobility

_LOOK_AHEAD = 1.5  # m; progress moves no further in a cycle, so a crossing cannot skip a loop
_DOUBLING_BACK = -0.85  # the cosine between two pieces at a cusp
_SLACK = 0.25  # m; of pieces about as near as each other, the earliest is taken


class Way:
    def __init__(self, points: Array, signs: Array, guided: int = 0) -> None:
        """`signs` is -1 for each piece driven in reverse. The first `guided` are of our making."""
        moves = np.hypot(*np.diff(points, axis=0).T) > 1e-6
        self.points: Array = np.ascontiguousarray(points[np.concatenate([[True], moves])])
        self.signs: Array = signs[moves]
        pieces = np.diff(self.points, axis=0)
        lengths = np.hypot(*pieces.T)
        self._directions = pieces / lengths[:, None]
        self.arcs: Array = np.concatenate([[0], np.cumsum(lengths)])
        self.guided_until = float(self.arcs[np.count_nonzero(moves[:guided])])
        breaks = _cusps(self._directions) | (self.signs[1:] != self.signs[:-1])
        self._corners = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(pieces)]
        self._leg, self.progress = 0, 0.0

    @classmethod
    def straight(cls, pose: Array, goal: Array) -> Way:
        behind = goal - 1e-3 * np.array([math.cos(pose[2]), math.sin(pose[2])])
        start = pose[:2] if math.dist(pose[:2], goal) > 1e-3 else behind
        return cls(np.array([start, goal]), np.ones(1), guided=1)

    @classmethod
    def along(cls, route: Route, pose: Array, mobility: Mobility) -> Way:
        """From wherever on it the robot is."""
        # Poses on the spot, and the jitter of a recorded path, would each pass for a cusp.
        kept = _spaced(route.points)
        if len(kept) == 1:
            return cls.straight(pose, route.points[-1])
        points = route.points[kept]
        path = cls(points, _signs(points, route.yaws[kept], pose, mobility))
        path.locate(pose)
        return path

    @property
    def leg(self) -> tuple[int, int]:
        """Its first and last point."""
        return self._corners[self._leg], self._corners[self._leg + 1]

    @property
    def is_last_leg(self) -> bool:
        return self._leg == len(self._corners) - 2

    @property
    def remaining(self) -> float:
        """Of the leg; negative once its end is passed."""
        return float(self.arcs[self.leg[1]]) - self.progress

    def next_leg(self) -> None:
        self._leg += 1
        self.progress = float(self.arcs[self.leg[0]])

    def follow(self, position: Array) -> None:
        """Move the progress on to where the robot is."""
        (start, end), arcs = self.leg, self.arcs
        first = min(max(int(arcs.searchsorted(self.progress)) - 1, start), end - 1)
        last = max(min(int(arcs.searchsorted(self.progress + _LOOK_AHEAD)), end), first + 1)
        along, distances = self._project(position, first, last)
        best = int(distances.argmin())
        arc = arcs[first + best] + along[best]
        if first + best < end - 1:
            arc = min(arc, arcs[first + best + 1])
        self.progress = max(self.progress, float(arc))

    def locate(self, pose: Array) -> None:
        """Find the robot anywhere on the path. At a crossing, its heading picks the branch."""
        along, distances = self._project(pose[:2], 0, len(self.signs))
        facing = self.signs * (self._directions @ [math.cos(pose[2]), math.sin(pose[2])])
        if distances[0] > _SLACK:  # at the start of a lap, the lap is still to drive
            distances = distances + _SLACK * (1 - facing)
        first = int(np.argmax(distances <= distances.min() + _SLACK))
        self._leg = int(np.searchsorted(self._corners, first, side="right")) - 1
        self.progress = float(min(self.arcs[first] + max(along[first], 0), self.arcs[first + 1]))
        self.follow(pose[:2])

    def poses(self, arcs: Array) -> Array:
        """Rows of x, y and the body's yaw."""
        pieces = np.clip(self.arcs.searchsorted(arcs) - 1, 0, len(self.signs) - 1)
        directions = self._directions[pieces]
        points = self.points[pieces] + (arcs - self.arcs[pieces])[:, None] * directions
        dx, dy = directions.T * self.signs[pieces]
        return np.column_stack([points, np.arctan2(dy, dx)])

    def after(self, detour: Array, signs: Array, arc: float) -> Way:
        """A path that takes the detour and then goes on from `arc`."""
        rest = int(self.arcs.searchsorted(arc + 1e-3))
        points = np.vstack([detour, self.points[rest:]])
        return Way(points, np.concatenate([signs, self.signs[rest - 1 :]]), guided=len(signs))

    def _project(self, position: Array, first: int, last: int) -> tuple[Array, Array]:
        offsets, directions = position - self.points[first:last], self._directions[first:last]
        ahead = (offsets * directions).sum(axis=1)
        along = np.minimum(
            np.maximum(ahead, 0), self.arcs[first + 1 : last + 1] - self.arcs[first:last]
        )
        return ahead, np.hypot(*(offsets - along[:, None] * directions).T)


def _cusps(directions: Array) -> np.ndarray:
    result: np.ndarray = (directions[1:] * directions[:-1]).sum(axis=1) < _DOUBLING_BACK
    return result


def _spaced(points: Array, least: float = 0.03) -> list[int]:
    rows, kept = points.tolist(), [0]
    for index, point in enumerate(rows):
        if math.dist(point, rows[kept[-1]]) >= least:
            kept.append(index)
    kept[-1] = len(rows) - 1
    return kept


def _signs(points: Array, yaws: Array, pose: Array, mobility: Mobility) -> Array:
    """From the poses' yaws if they lie along the path. Failing that, only a car ever reverses."""
    pieces = np.diff(points, axis=0)
    directions, headings = (
        pieces / np.hypot(*pieces.T)[:, None],
        np.arctan2(pieces[:, 1], pieces[:, 0]),
    )
    legs = np.concatenate([[0], np.cumsum(_cusps(directions))])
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
