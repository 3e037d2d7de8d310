"""The obstacles that are known, and those of them that the robot can see."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING, NamedTuple

from nmpc_ros.errors import InputError
from nmpc_ros.settings.declare import setting
from nmpc_ros.world.ellipse import AVOIDANCE_MODES, Ellipse, Obstacle
from nmpc_ros.world.scan import Scan

if TYPE_CHECKING:
    from nmpc_ros.world.tracker import Tracker

MOST_OBSTACLES = 1000
# An obstacle stays in sight a little longer than it took to appear, so that it cannot flicker.
_KEEP_IN_SIGHT = 1.2


@dataclass(frozen=True)
class ObstacleSettings:
    avoidance: str = setting(
        "ellipse", "", "Constraints or potential fields", choices=AVOIDANCE_MODES
    )
    ellipses: tuple[float, ...] = setting(
        (),
        "m, rad",
        "Fixed obstacles at their physical size; a and b are semi-axes",
        columns=("x", "y", "a", "b", "yaw"),
        rows=MOST_OBSTACLES,
        within=(-1e7, 1e7),
    )
    sensing_range: float = setting(
        10.0, "m", "From the robot's centre to an obstacle's edge", within=(0.1, 1000)
    )
    scan_timeout: float = setting(0.25, "s", "An older scan stops the robot", within=(0.02, 60))
    scan_memory: float = setting(
        5.0, "s", "For obstacles that the laser can no longer see", within=(0, 600)
    )
    ignore_within: float = setting(
        0.0, "m", "Nearer returns are the robot's own body", within=(0, 10)
    )
    sensor_frame: str = setting("", "", "The laser's frame, where tf2 does not know it")
    sensor_pose: tuple[float, ...] = setting(
        (),
        "m, rad",
        "That frame on the body; its origin if empty",
        columns=("x", "y", "yaw"),
        within=(-100, 100),
    )
    rate: float = setting(20.0, "Hz", "Of the `obstacles` topic", within=(1, 200), live=False)
    frame: str = setting("odom", "", "The frame of odometry and obstacles", live=False)

    def __post_init__(self) -> None:
        for number, ellipse in enumerate(self.fixed, start=1):
            check_ellipse(ellipse, f"ellipse {number} of ellipses")

    @cached_property
    def fixed(self) -> list[Ellipse]:
        return [Ellipse(*self.ellipses[i : i + 5]) for i in range(0, len(self.ellipses), 5)]


def check_ellipse(ellipse: Ellipse, what: str) -> None:
    if not all(abs(number) <= 1e7 for number in ellipse):
        raise InputError(f"{what} has a position, size or velocity that is not a usable number")
    if min(ellipse.a, ellipse.b) < 1e-6:
        raise InputError(f"{what} needs a positive size, not {ellipse.a:g} by {ellipse.b:g}")


class _Detection(NamedTuple):
    id: int
    ellipse: Ellipse
    stamp: float
    expiry: float


class World:
    def __init__(self, settings: ObstacleSettings) -> None:
        self.settings = settings
        self._detections: dict[Hashable, _Detection] = {}
        self._new_ids = count(MOST_OBSTACLES)  # fixed obstacles have the ids below
        self._in_sight: set[int] = set()
        self._tracker: Tracker | None = None
        self._scan_stamp = self._scanned = -math.inf

    def add_scan(self, scan: Scan, stamp: float, now: float) -> None:
        """A scan that is no newer than the last is ignored."""
        if self._tracker is None:
            from nmpc_ros.world.tracker import Tracker  # needs numba, which is slow to load

            self._tracker = Tracker(self._new_ids)
        if stamp > self._scan_stamp:
            settings, self._scan_stamp, self._scanned = self.settings, stamp, now
            ranges = settings.ignore_within, settings.sensing_range
            self._tracker.update(scan, stamp, ranges, settings.scan_memory)

    def blindness(self, now: float, expects_scan: bool = False) -> str:
        """Why the obstacles are not to be trusted; or nothing."""
        if self._scanned == -math.inf:
            return "nothing usable has arrived on scan" if expects_scan or self._tracker else ""
        age = now - self._scanned
        return f"the last scan is {age:.2f} s old" if age > self.settings.scan_timeout else ""

    def rewind(self, seconds: float) -> None:
        """After the clock has jumped back by so much."""
        self._scan_stamp = self._scanned = -math.inf
        if self._tracker is not None:
            self._tracker.clear()
        self._detections = {
            key: d._replace(stamp=d.stamp - seconds, expiry=d.expiry - seconds)
            for key, d in self._detections.items()
        }

    def detect(self, key: Hashable, ellipse: Ellipse, now: float, lifetime: float) -> None:
        """Add or replace a detection. With no lifetime it stays until it is forgotten."""
        known = self._detections.get(key)
        if known is None and len(self._detections) >= MOST_OBSTACLES:
            raise InputError(f"more than {MOST_OBSTACLES} detections: give them a lifetime")
        number = next(self._new_ids) if known is None else known.id
        self._detections[key] = _Detection(number, ellipse, now, now + (lifetime or math.inf))

    def forget(self, key: Hashable) -> None:
        self._detections.pop(key, None)

    def forget_all(self) -> None:
        self._detections.clear()

    def visible(self, now: float, position: tuple[float, float] | None) -> list[Obstacle]:
        """The obstacles in range of `position`; all of them while that is unknown."""
        self._detections = {k: d for k, d in self._detections.items() if d.expiry > now}
        known = dict(enumerate(self.settings.fixed))
        known |= {d.id: d.ellipse.after(now - d.stamp) for d in self._detections.values()}
        if position is not None:
            reach = self.settings.sensing_range
            known = {
                number: ellipse
                for number, ellipse in known.items()
                if ellipse.is_within(
                    reach * (_KEEP_IN_SIGHT if number in self._in_sight else 1), *position
                )
            }
            self._in_sight = set(known)
        if self._tracker is not None:
            known |= self._tracker.at(now)
        return [Obstacle(*entry, self.settings.avoidance) for entry in known.items()]
