"""Combines scans, clouds and maps into one grid and a set of tracked obstacles."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from nmpc_ros.perception.beams import place_beams
from nmpc_ros.perception.grid import Grid
from nmpc_ros.perception.map_layer import MapLayer
from nmpc_ros.perception.occupancy import FREE, Occupancy
from nmpc_ros.perception.pose_history import PoseHistory
from nmpc_ros.perception.scan import Scan
from nmpc_ros.perception.settings import ObstacleSettings
from nmpc_ros.perception.tracker import Tracker

_EXTRAPOLATION = 0.03  # s beyond the last odometry; a later scan waits for the next
_MOST_WAITING = 100


class SensorFusion:
    def __init__(self, settings: ObstacleSettings, new_ids: Iterator[int]) -> None:
        self._grid, self.tracker = (
            Grid(settings.resolution, settings.sensing_range),
            Tracker(new_ids),
        )
        self._maps: dict[str, MapLayer] = {}
        self._waiting: deque[tuple[str, Scan]] = deque(maxlen=_MOST_WAITING)
        self._shown: Occupancy | None = None

    def add_scan(self, source: str, scan: Scan) -> None:
        self._waiting.append((source, scan))

    def add_map(self, source: str, grid: Occupancy, solid: int) -> None:
        self._maps[source], self._shown = MapLayer(grid, solid), None

    def catch_up(self, history: PoseHistory, settings: ObstacleSettings) -> None:
        """Recentre the grid, and process the scans that odometry now covers."""
        grid = self._grid
        if history.position is not None and grid.roll_to(*history.position):
            self._shown = None
        while self._waiting and self._waiting[0][1].end <= history.stamp + _EXTRAPOLATION:
            source, scan = self._waiting.popleft()
            grid.space.driven, grid.space.fade = history.driven, settings.fade_distance
            furthest = min(settings.sensing_range, grid.reach)
            place_beams(grid.beams, scan, history, settings.ignore_within, furthest)
            self.tracker.take_beams(grid, source, scan.end, history)
            grid.take_beams(source, scan.end)
            self._shown = None

    def forget(self) -> None:
        """Forget everything but the maps."""
        self._grid.clear()
        self.tracker.clear()
        self._waiting.clear()
        self._shown = None

    def clear(self, centre: tuple[float, float], reach: float, is_outside: bool) -> None:
        self._grid.clear_obstacles(centre, reach, is_outside)
        self._shown = None

    def occupancy(self, has_range_sensor: bool) -> Occupancy:
        """The fused grid. It is the same object for as long as nothing has changed."""
        if self._shown is None:
            self._shown = grid = self.seen_since(-np.inf)
            if not has_range_sensor:
                grid.cells[:] = FREE
            for layer in self._maps.values():
                layer.draw_on(grid.cells, self._grid.window, grid.resolution)
        return self._shown

    def seen_since(self, time: float) -> Occupancy:
        """The grid without maps, and with only the obstacles that were hit since `time`."""
        window, cell = self._grid.window, self._grid.space.cell
        return Occupancy(self._grid.cells(time), cell, window.left * cell, window.bottom * cell)
