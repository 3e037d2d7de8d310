"""The path that the robot drives: the global path with its detours, and the progress along it.

An arc is a distance along the path.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.navigation.polyline import Polyline, follow

_DOUBLING_BACK = -0.85  # the cosine between two pieces at a cusp


class Detour(NamedTuple):
    points: Array
    signs: Array  # -1 for each piece that is driven in reverse
    stops: np.ndarray = np.zeros(0, int)  # the points at which the robot turns on the spot


class LocalPath:
    """A leg ends where the robot must stop: at a cusp, or to turn on the spot."""

    def __init__(self, points: Array, signs: Array, detour: Detour | None = None) -> None:
        """`detour` is the first part of the path, if we planned that part."""
        moves = np.hypot(*np.diff(points, axis=0).T) > 1e-6
        self.points: Array = np.ascontiguousarray(points[np.concatenate([[True], moves])])
        self.signs: Array = signs[moves]
        pieces = np.diff(self.points, axis=0)
        lengths = np.hypot(*pieces.T)
        self._directions = pieces / lengths[:, None]
        self._yaws = np.arctan2(self.signs * pieces[:, 1], self.signs * pieces[:, 0])
        self.arcs: Array = np.concatenate([[0], np.cumsum(lengths)])
        self.length = float(self.arcs[-1])
        numbers = np.concatenate([[0], np.cumsum(moves)])
        self.detour_end = float(self.arcs[numbers[len(detour.signs)]]) if detour else 0.0
        self._stops = numbers[detour.stops] if detour else numbers[:0]
        breaks = cusps(self._directions) | (self.signs[1:] != self.signs[:-1])
        corners = {0, len(pieces), *self._stops.tolist(), *(np.flatnonzero(breaks) + 1).tolist()}
        self._corners = sorted(corners)
        self._leg, self.progress = 0, 0.0

    @classmethod
    def straight(cls, pose: Array, goal: Array) -> LocalPath:
        behind = goal - 1e-3 * np.array([math.cos(pose[2]), math.sin(pose[2])])
        start = pose[:2] if math.dist(pose[:2], goal) > 1e-3 else behind
        detour = Detour(np.array([start, goal]), np.ones(1))
        return cls(detour.points, detour.signs, detour)

    @classmethod
    def of_parts(
        cls, points: Array, signs: Array, stops: Array, detour_end: float, leg: int, progress: float
    ) -> LocalPath:
        local_path = cls(points, signs, Detour(points, signs, stops))
        local_path.detour_end, local_path._leg, local_path.progress = detour_end, leg, progress
        return local_path

    def parts(self) -> tuple[Array, Array, Array, float, int, float]:
        return self.points, self.signs, self._stops, self.detour_end, self._leg, self.progress

    @cached_property
    def line(self) -> Polyline:
        return Polyline(
            points=self.points, arcs=self.arcs, directions=self._directions, yaws=self._yaws
        )

    @cached_property
    def _follow(self) -> Routine:
        return bind(follow, self.line)

    @property
    def leg(self) -> tuple[int, int]:
        """The indices of the present leg's first and last point."""
        return self._corners[self._leg], self._corners[self._leg + 1]

    @property
    def sign(self) -> float:
        """The present leg's direction: 1 forwards, -1 in reverse."""
        return self.signs.item(self._corners[self._leg])

    @property
    def is_last_leg(self) -> bool:
        return self._leg == len(self._corners) - 2

    @property
    def remaining(self) -> float:
        """The length left in the present leg; negative once its end is passed."""
        return self.arcs.item(self._corners[self._leg + 1]) - self.progress

    @property
    def to_go(self) -> float:
        return self.length - self.progress

    def next_leg(self) -> None:
        self._leg += 1
        self.progress = float(self.arcs[self.leg[0]])

    def go_to(self, arc: float) -> None:
        piece = min(int(self.arcs.searchsorted(arc + 1e-9, "right")), len(self.signs)) - 1
        self._leg = int(np.searchsorted(self._corners, piece, side="right")) - 1
        self.progress = arc

    def follow(self, position: Array, look: float) -> None:
        """Advance the progress to the robot, by `look` at most, so that a crossing skips no
        loop."""
        line = self.line
        line.x, line.y, line.progress, line.look = position[0], position[1], self.progress, look
        self._follow.run(*self.leg)
        self.progress = line.progress

    def places_near(self, position: Array, slack: float) -> Array:
        """The arc of each pass that comes within `slack` of being the nearest, earliest first."""
        offsets = position - self.points[:-1]
        along = np.clip((offsets * self._directions).sum(axis=1), 0, np.diff(self.arcs))
        distances = np.hypot(*(offsets - along[:, None] * self._directions).T)
        padded = np.pad(distances, 1, constant_values=math.inf)
        is_pass = (distances <= padded[:-2]) & (distances <= padded[2:])
        chosen = np.flatnonzero(is_pass & (distances <= distances.min() + slack))
        places: Array = self.arcs[chosen] + along[chosen]
        return places

    def poses(self, arcs: Array) -> Array:
        """Rows of x, y and the body's yaw."""
        pieces, poses = self.arcs[1:-1].searchsorted(arcs), np.empty((len(arcs), 3))
        along = (arcs - self.arcs.take(pieces))[:, None] * self._directions.take(pieces, 0)
        poses[:, :2], poses[:, 2] = self.points.take(pieces, 0) + along, self._yaws.take(pieces)
        return poses

    def pose(self, arc: float) -> Array:
        piece = bisect_left(self.arcs.data, arc, 1, len(self.signs)) - 1
        (x, y), (cos, sin) = self.points[piece].tolist(), self._directions[piece].tolist()
        along = arc - self.arcs.item(piece)
        return np.array((x + along * cos, y + along * sin, self._yaws.item(piece)))

    def stop_after(self, arc: float) -> float:
        """The arc at which the leg that continues from `arc` ends."""
        ends = self.arcs[self._corners]
        return float(ends[min(int(ends.searchsorted(arc + 1e-6)), len(ends) - 1)])

    def sign_at(self, arc: float) -> float:
        return float(
            self.signs[min(int(self.arcs.searchsorted(arc, "right")), len(self.signs)) - 1]
        )

    def part(self, start: float, end: float) -> Detour:
        first = min(int(self.arcs.searchsorted(start + 1e-9, "right")), len(self.signs))
        last = max(min(int(self.arcs.searchsorted(end - 1e-9)), len(self.signs)), first)
        points = np.vstack([self.pose(start)[:2], self.points[first:last], self.pose(end)[:2]])
        stops = self._stops[(self._stops >= first) & (self._stops < last)] - first + 1
        return Detour(points, self.signs[first - 1 : last], stops)

    def after(self, detour: Detour, arc: float) -> LocalPath:
        """A path that takes the detour, bent to end at `arc`, and then continues along this one."""
        lengths = np.cumsum(np.hypot(*np.diff(detour.points, axis=0).T)) + 1e-9
        shares = np.append(0.0, lengths / lengths[-1])[:, None]
        bent = detour.points + shares * (self.pose(arc)[:2] - detour.points[-1])
        rest = int(self.arcs.searchsorted(arc + 1e-3))
        signs = np.concatenate([detour.signs, self.signs[rest - 1 :]])
        local_path = LocalPath(np.vstack([bent, self.points[rest:]]), signs, detour)
        local_path.detour_end += max(self.detour_end - arc, 0.0)
        return local_path


def cusps(directions: Array) -> np.ndarray:
    result: np.ndarray = (directions[1:] * directions[:-1]).sum(axis=1) < _DOUBLING_BACK
    return result
