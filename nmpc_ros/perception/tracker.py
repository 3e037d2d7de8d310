"""Tracks moving obstacles, with a constant-velocity Kalman filter for each."""

from __future__ import annotations

import cmath
import math
from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nmpc_ros.perception.beams import Beams
from nmpc_ros.perception.detector import Detection, Detector
from nmpc_ros.perception.ellipse import Ellipse
from nmpc_ros.perception.grid import Grid
from nmpc_ros.perception.pose_history import PoseHistory

_MEASUREMENT_NOISE = 0.03  # m, of a centre that is measured
_PROCESS_NOISE = 0.5  # m²/s³, of the velocity
_FIRST_SPEED = 1.5  # m/s, as a standard deviation
_GATE = 0.3  # m from the prediction, in addition to the filter's uncertainty
_SLOWEST = 0.2  # m/s
_MIN_TRAVEL, _TRAVEL_TIME = 0.15, 1.0  # a track counts as moving after so many m within so many s
_DRIFT = 0.04  # the fraction of the robot's own motion that may be odometry error
_MAY_RESUME = 2.0  # s for which a track that has stopped is still reported
_UNCONFIRMED_FOR = 1.5  # s for which a track may have marked the grid before it was confirmed
_COASTING, _TENTATIVE = 1.5, 0.35  # s for which a moving track, and any other, survives unseen


class _Fix(NamedTuple):
    time: float
    centre: complex
    surface: complex  # a point on the object that a beam hit
    driven: float
    turned: float


class _Track:
    def __init__(self, detection: Detection, history: PoseHistory) -> None:
        self.radius = self.extent = _radius(detection)
        self.time, self.centre, self.velocity = detection.time, _centre(detection, self.radius), 0j
        self._covariance = (
            _MEASUREMENT_NOISE**2,
            0.0,
            _FIRST_SPEED**2,
        )  # position, cross term, velocity
        self.fixes = deque(
            [_Fix(self.time, self.centre, _surface(detection), history.driven, history.turned)]
        )
        self._born, self.moved_at = self.time, -math.inf

    @property
    def is_moving(self) -> bool:
        return self.moved_at == self.time

    def place_at(self, time: float) -> complex:
        return self.centre + (time - self.time) * self.velocity

    def gate_at(self, time: float) -> float:
        return _GATE + 2 * min(math.sqrt(self._covariance_at(time)[0]), _GATE)

    def update(self, detection: Detection, history: PoseHistory, beams: Beams) -> None:
        time = max(detection.time, self.time)
        is_whole = not (detection.is_left_hidden or detection.is_right_hidden)
        if is_whole or _radius(detection) > self.radius:
            self.radius += 0.3 * (_radius(detection) - self.radius)
        self.extent = max(self.radius, detection.chord / 2)
        centre, (pp, pv, vv) = _centre(detection, self.radius), self._covariance_at(time)
        total, expected = (
            pp + (_MEASUREMENT_NOISE * (1 if is_whole else 2)) ** 2,
            self.place_at(time),
        )
        # A distant detection is more likely another part of a group, so trust it less.
        total *= max(abs(centre - expected) / (2.5 * math.sqrt(total)), 1.0) ** 2
        self.centre = expected + pp / total * (centre - expected)
        self.velocity += pv / total * (centre - expected)
        self._covariance = pp - pp * pp / total, pv - pp * pv / total, vv - pv * pv / total
        self.time = time
        if detection.since < self._born:  # as on a picket fence, whose part in view shifts
            self.fixes.clear()
        self.fixes.append(_Fix(time, centre, _surface(detection), history.driven, history.turned))
        while self.fixes[0].time < time - _TRAVEL_TIME:
            self.fixes.popleft()
        if abs(self.velocity) > _SLOWEST and (
            time - self.moved_at < _MAY_RESUME or self._has_travelled(detection, beams)
        ):
            self.moved_at = time

    def _covariance_at(self, time: float) -> tuple[float, float, float]:
        (pp, pv, vv), t = self._covariance, max(time - self.time, 0.0)
        return (
            pp + t * (2 * pv + t * (vv + t * _PROCESS_NOISE / 3)),
            pv + t * (vv + t * _PROCESS_NOISE / 2),
            vv + t * _PROCESS_NOISE,
        )

    def _has_travelled(self, detection: Detection, beams: Beams) -> bool:
        """Whether it has moved steadily in one direction since any of its recent fixes."""
        last, walked, longest = self.fixes[-1], 0.0, 0.0
        for later, fix in pairwise(reversed(self.fixes)):
            step, gone = abs(later.centre - fix.centre), abs(last.centre - fix.centre)
            walked, longest = walked + step, max(longest, step)
            turned = last.turned - fix.turned
            needed = _MIN_TRAVEL + _DRIFT * (last.driven - fix.driven + detection.nearest * turned)
            is_steady = gone > needed and longest < 0.7 * gone and walked < gone / 0.7
            if is_steady and _has_left(fix.surface, needed, detection, beams):
                return True
        return False


class Tracker:
    def __init__(self, new_ids: Iterator[int]) -> None:
        self._new_ids, self._detector = new_ids, Detector()
        self._tracks: dict[int, _Track] = {}

    def clear(self) -> None:
        self._tracks.clear()

    def at(self, now: float) -> dict[int, Ellipse]:
        """The moving tracks. One that has just stopped is included, since it may set off again."""
        ellipses = {}
        for number, track in self._tracks.items():
            if track.time - track.moved_at < _MAY_RESUME:
                centre, velocity = track.place_at(now), track.velocity
                shape = track.extent, track.extent, 0.0, velocity.real, velocity.imag
                ellipses[number] = Ellipse(centre.real, centre.imag, *shape)
        return ellipses

    def take_beams(self, grid: Grid, source: str, now: float, history: PoseHistory) -> None:
        """Update the tracks from the grid's beams, and keep moving returns out of the grid."""
        self._tracks = tracks = {
            number: track
            for number, track in self._tracks.items()
            if now - track.time < (_COASTING if track.is_moving else _TENTATIVE)
        }
        layer = grid.layer(source)
        layer.now = now
        places = ((t.place_at(now), t.extent + _MIN_TRAVEL) for t in tracks.values() if t.is_moving)
        expected = np.array([(at.real, at.imag, radius) for at, radius in places]).reshape(-1, 3)
        detections = self._detector.find(layer, expected)
        matches, traces = self._match(detections), []
        for index, detection in enumerate(detections):
            if (track := matches.get(index)) is None:
                tracks[next(self._new_ids)] = _Track(detection, history)
                continue
            was_moving = track.is_moving
            track.update(detection, history, grid.beams)
            if track.is_moving:
                grid.beams.is_moving[detection.first : detection.last + 1] = 1.0
                radius = track.extent + 2 * grid.space.cell
                traces.append((track.centre, radius, math.nan))
                if not was_moving:  # it had been marking the grid before it was known to move
                    past = (track.time - np.arange(0.1, _UNCONFIRMED_FOR, 0.1)).tolist()
                    traces += [(track.place_at(time), radius, time) for time in past]
        if traces:
            grid.erase(np.array([(at.real, at.imag, *rest) for at, *rest in traces]), now)

    def _match(self, detections: list[Detection]) -> dict[int, _Track]:
        """Associate detections with tracks greedily, nearest pair first."""
        tracks, matches, taken = list(self._tracks.values()), {}, set()
        if not (tracks and detections):
            return {}
        time = detections[len(detections) // 2].time
        seen = np.array([_centre(detection, _radius(detection)) for detection in detections])
        gaps = np.abs(seen[:, None] - [track.place_at(time) for track in tracks])
        rows, columns = np.nonzero(gaps < [track.gate_at(time) for track in tracks])
        order = gaps[rows, columns].argsort()
        for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
            if row not in matches and column not in taken:
                matches[row] = tracks[column]
                taken.add(column)
        return matches


def _has_left(surface: complex, depth: float, detection: Detection, beams: Beams) -> bool:
    """Whether the object has left this point. The visible part of a static one may shift too."""
    distance, bearing = cmath.polar(surface - complex(detection.x, detection.y))
    bearing = beams.angles[0] + (bearing - beams.angles[0]) % math.tau
    beam = int(beams.angles.searchsorted(bearing)) - 1
    if beam < 0 or not beams.is_joined[beam]:
        return False
    beyond = (beams.ranges[beam : beam + 2] - distance).tolist()
    has_come_nearer = detection.first <= beam < detection.last and max(beyond) < -depth
    return bool(min(beyond) > depth or has_come_nearer)


def _radius(detection: Detection) -> float:
    """The radius of the circle that subtends the same angle."""
    sine = math.sin(min(detection.left - detection.right, 2.0) / 2)
    return min(max(detection.nearest * sine / (1 - sine), 0.02), detection.chord / 2 + _MIN_TRAVEL)


def _surface(detection: Detection) -> complex:
    bearing = (detection.left + detection.right) / 2
    return complex(detection.x, detection.y) + cmath.rect(detection.middle, bearing)


def _centre(detection: Detection, radius: float) -> complex:
    """The object's centre, measured from the visible edge if the other is hidden."""
    distance = detection.nearest + radius
    bearing, half = (detection.left + detection.right) / 2, math.asin(radius / distance)
    if detection.is_left_hidden != detection.is_right_hidden:
        bearing = detection.right + half if detection.is_left_hidden else detection.left - half
    return complex(detection.x, detection.y) + cmath.rect(distance, bearing)
