"""The ellipses of one scan after another, with their identities and velocities."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nmpc_ros.arrays import Array
from nmpc_ros.world.ellipse import Ellipse
from nmpc_ros.world.fitting import OBJECT, PIECE, Fitter
from nmpc_ros.world.scan import Scan

_MOST_TRACKS = 300  # the nearest
_GATE = 0.45  # m from where a track was expected
_VELOCITY_TIME = 0.35  # s, over which velocity is smoothed
_MOVING = 0.25  # m/s; a changing point of view alone can look like less
_CONFIRMATIONS = 3
_COASTING = 1.0  # s for which a moving object is remembered


@dataclass
class _Track:
    ellipse: Ellipse  # at `stamp`, with the velocity that is reported
    stamp: float
    middle: complex  # of its points, which is steadier than the ellipse's centre
    velocity: complex = 0j
    sightings: int = 0  # in a row, of the whole object


class Tracker:
    def __init__(self, new_ids: Iterator[int]) -> None:
        self._fitter, self._new_ids = Fitter(), new_ids
        self._tracks: dict[int, _Track] = {}

    def clear(self) -> None:
        self._tracks.clear()

    def at(self, now: float) -> dict[int, Ellipse]:
        return {number: t.ellipse.after(now - t.stamp) for number, t in self._tracks.items()}

    def update(self, scan: Scan, stamp: float, ranges: tuple[float, float], memory: float) -> None:
        """What the scan cannot see, behind the sensor or behind something, is kept for `memory`."""
        seen = _nearest(self._fitter.fit(scan, *ranges), scan)
        old, expected = self._tracks, self.at(stamp)
        numbers, places = list(expected), np.array(list(expected.values())).reshape(-1, 7)
        is_shown = scan.shows(places[:, 0], places[:, 1], places[:, 2:4].max(axis=1) + 0.1)
        matches, self._tracks = _match(seen, places, is_shown), {}
        for row, (*shape, kind, x, y) in enumerate(seen.tolist()):
            number = numbers[matches[row]] if row in matches else next(self._new_ids)
            sighting = _Track(Ellipse(*shape), stamp, complex(x, y), sightings=kind == OBJECT)
            self._tracks[number] = _followed(old.pop(number, None), sighting, kind)
        for number, shown in zip(numbers, is_shown.tolist(), strict=True):
            if number in old and not shown and len(self._tracks) < 2 * _MOST_TRACKS:
                track = old[number]
                is_moving = track.ellipse.vx or track.ellipse.vy
                if stamp - track.stamp <= (min(memory, _COASTING) if is_moving else memory):
                    self._tracks[number] = track


def _nearest(seen: Array, scan: Scan) -> Array:
    gaps = np.hypot(seen[:, 0] - scan.x, seen[:, 1] - scan.y) - seen[:, 2:4].max(axis=1)
    return seen[gaps.argsort()[:_MOST_TRACKS]] if len(seen) > _MOST_TRACKS else seen


def _match(seen: Array, expected: Array, is_shown: np.ndarray) -> dict[int, int]:
    """The nearest pairs first. What is still hidden is not the thing in view beside it."""
    distances = np.hypot(seen[:, :1] - expected[:, 0], seen[:, 1:2] - expected[:, 1])
    rows, columns = np.nonzero((distances < _GATE) & (is_shown | expected[:, 5:].any(axis=1)))
    order, matches, taken = distances[rows, columns].argsort(), {}, set()
    for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
        if row not in matches and column not in taken:
            matches[row] = column
            taken.add(column)
    return matches


def _followed(old: _Track | None, new: _Track, kind: float) -> _Track:
    """Only an object in full view has a centre that says how it moves."""
    if old is None or kind == PIECE:
        return new
    ellipse = new.ellipse
    velocity, sightings = old.velocity, old.sightings + 1 if kind == OBJECT else 0
    is_moving = bool(old.ellipse.vx or old.ellipse.vy)
    if sightings > 1:
        span = new.stamp - old.stamp
        measured = (new.middle - old.middle) / span
        share = 1 - math.exp(-span / _VELOCITY_TIME)
        velocity += (share if is_moving else max(share, 1 / (sightings - 1))) * (
            measured - velocity
        )
        is_moving = abs(velocity) > _MOVING and (is_moving or sightings > _CONFIRMATIONS)
    if is_moving:
        ellipse = ellipse._replace(vx=velocity.real, vy=velocity.imag)
    return _Track(ellipse, new.stamp, new.middle, velocity, sightings)
