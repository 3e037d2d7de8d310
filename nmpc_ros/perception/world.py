"""The world model that every source writes into. It is the obstacle node without ROS."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import TYPE_CHECKING

from nmpc_ros.core.errors import InputError
from nmpc_ros.perception.ellipse import MOST_OBSTACLES, Ellipse, Obstacle
from nmpc_ros.perception.known_obstacles import KnownObstacles
from nmpc_ros.perception.occupancy import OCCUPIED, Occupancy
from nmpc_ros.perception.outlines import outlines
from nmpc_ros.perception.pose_history import PoseHistory
from nmpc_ros.perception.scan import Scan
from nmpc_ros.perception.settings import ObstacleSettings
from nmpc_ros.perception.view import View
from nmpc_ros.perception.watchdogs import Watchdogs
from nmpc_ros.robots.odometry import Odometry

if TYPE_CHECKING:
    from nmpc_ros.perception.sensor_fusion import SensorFusion

OLDEST = 0.5  # s allowed between a scan's stamp and the present, or the last odometry
_LETHAL = 100


class World:
    """A source is of the kind scan, cloud, map or costmap."""

    def __init__(self, settings: ObstacleSettings) -> None:
        self.settings = settings
        self._new_ids = count(MOST_OBSTACLES)  # fixed obstacles have the ids below
        self.known, self._watchdogs, self._history = (
            KnownObstacles(self._new_ids),
            Watchdogs(),
            PoseHistory(),
        )
        self._fusion: SensorFusion | None = None

    def expect(self, source: str, kind: str) -> SensorFusion:
        """From now on, silence from this source is a fault."""
        self._watchdogs.expect(source, kind)
        if self._fusion is None:
            from nmpc_ros.perception.sensor_fusion import (
                SensorFusion,  # needs numba, which is slow to load
            )

            self._fusion = SensorFusion(self.settings, self._new_ids)
        return self._fusion

    @contextmanager
    def reading(self, source: str, kind: str) -> Iterator[None]:
        """An InputError raised in this context is recorded as the source's fault."""
        self.expect(source, kind)
        try:
            yield
        except InputError as error:
            self._watchdogs.refuse(source, str(error))
            raise

    def add_odometry(self, odometry: Odometry) -> None:
        has_jumped = self._history.add(odometry)
        if self._fusion:
            if has_jumped:
                self._fusion.forget()
            self._fusion.catch_up(self._history, self.settings)

    def add_scan(self, source: str, scan: Scan, now: float, kind: str = "scan") -> None:
        """Add a laser's or a cloud's scan. It is ignored unless it is the source's newest."""
        fusion, watchdogs = self.expect(source, kind), self._watchdogs
        if abs(now - scan.end) > OLDEST:
            watchdogs.refuse(
                source, f"it is stamped {scan.end - now:+.1f} s from now: check the clocks"
            )
        elif (scan.is_hit & (scan.ranges < self.settings.ignore_within)).all():
            watchdogs.refuse(source, f"the {kind} holds no valid range")
        elif scan.end - self._history.stamp > OLDEST:
            watchdogs.refuse(source, "no recent message on odom gives the sensor's pose")
        elif watchdogs.is_new(source, scan.stamp):
            watchdogs.hear(source, scan.stamp, now)
            fusion.add_scan(source, scan)
            fusion.catch_up(self._history, self.settings)

    def add_map(self, source: str, grid: Occupancy, arrived: float, kind: str = "map") -> None:
        """Add a map or keep-out mask, which replaces the source's last."""
        self.expect(source, kind).add_map(source, grid, _LETHAL if kind == "costmap" else OCCUPIED)
        self._watchdogs.hear(source, arrived, arrived)

    def clear(self, centre: tuple[float, float], reach: float, *, is_outside: bool = False) -> None:
        """Clear the sensed obstacles inside, or outside, a square until they are seen again."""
        if self._fusion:
            self._fusion.clear(centre, reach, is_outside)

    def rewind(self, seconds: float) -> None:
        """Call this after the clock has jumped back by `seconds`."""
        self._history = PoseHistory()
        self._watchdogs.rewind(lasting="map")
        self.known.rewind(seconds)
        if self._fusion:
            self._fusion.forget()

    def view(self, now: float) -> View:
        settings, fusion, grid = self.settings, self._fusion, None
        ellipses = self.known.in_sight(now, self._history.position, settings)
        if fusion:
            fusion.catch_up(self._history, settings)
            ellipses |= fusion.tracker.at(now)
            grid = fusion.occupancy(self._watchdogs.has_range_sensor)
        obstacles = [Obstacle(*entry, settings.avoidance) for entry in ellipses.items()]
        timeouts = dict.fromkeys(("scan", "cloud"), settings.scan_timeout)
        fault = self._watchdogs.fault(now, timeouts | {"costmap": settings.costmap_timeout})
        return View(now, obstacles, grid, settings.avoidance, fault)

    def outlines(self, now: float) -> list[Ellipse]:
        """Ellipses around the grid's obstacles that were seen within `scan_memory`."""
        if not (self._fusion and self._history.position):
            return []
        since = now - max(self.settings.scan_memory, self.settings.scan_timeout)
        return outlines(self._fusion.seen_since(since), self._history.position)
