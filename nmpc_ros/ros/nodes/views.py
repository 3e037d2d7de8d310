"""Publishes a View on the topics `obstacles` and `grid`, and rebuilds one from them."""

from __future__ import annotations

import math

from nav_msgs.msg import OccupancyGrid
from visualization_msgs.msg import Marker, MarkerArray

from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.fields import require_frame, seconds
from nmpc_ros.perception.ellipse import Ellipse
from nmpc_ros.perception.occupancy import Occupancy
from nmpc_ros.perception.view import View
from nmpc_ros.perception.world import World
from nmpc_ros.ros.nodes.base import IDLE_REPUBLISH_PERIOD, LATCHED, BaseNode
from nmpc_ros.ros.nodes.markers import (
    obstacle_markers,
    outline_markers,
    read_fault,
    read_grid_avoidance,
    read_obstacles,
)
from nmpc_ros.ros.nodes.messages import grid_message, read_grid

_REFRESH_PERIOD = 0.19  # s, after which the grid is sent again and its outlines are fitted again
_RECOUNT_PERIOD = 2.0  # s, after which outlines are fitted again only to be counted
_MAX_CELLS = 1024  # each way


class ViewSender:
    def __init__(self, node: BaseNode, world: World) -> None:
        self._world = world
        self._obstacles = node.create_publisher(MarkerArray, "obstacles", 5)
        self._grids = node.create_publisher(OccupancyGrid, "grid", LATCHED)
        self._grid: Occupancy | None = None
        self._sent = self._fitted = -math.inf
        self._outlines: list[Ellipse] = []
        self._markers: list[Marker] | None = None  # of the outlines, built when first needed

    def send(self, view: View) -> None:
        now, frame = view.stamp, self._world.settings.frame
        if view.grid is not None:
            has_subscribers = self._grids.get_subscription_count()
            is_recent = (
                0
                <= now - self._sent
                < (_REFRESH_PERIOD if has_subscribers else IDLE_REPUBLISH_PERIOD)
            )
            if not is_recent or (has_subscribers and view.grid is not self._grid):
                self._grid, self._sent = view.grid, now
                self._grids.publish(grid_message(view.grid, frame, now))
        if not self._obstacles.get_subscription_count():
            return
        if not 0 <= now - self._fitted < _REFRESH_PERIOD:
            self._fit(view)
        if self._markers is None:
            self._markers = outline_markers(self._outlines, view.avoidance, frame, now)
        message = obstacle_markers(view, frame)
        message.markers += self._markers
        self._obstacles.publish(message)

    def in_sight(self, view: View) -> int:
        if not 0 <= view.stamp - self._fitted < _RECOUNT_PERIOD:
            self._fit(view)
        return len(view.obstacles) + len(self._outlines)

    def _fit(self, view: View) -> None:
        self._fitted, self._outlines = view.stamp, self._world.outlines(view.stamp)
        self._markers = None


class ViewReceiver:
    def __init__(self, frame: str) -> None:
        self._frame = frame
        self._view, self._has_grid = View(-math.inf), False
        self._grid: Occupancy | None = None
        self._grid_stamp = -math.inf

    def forget_obstacles(self) -> None:
        """They may be from before a jump of the clock. The grid is sent again."""
        self._view = View(-math.inf)

    def take_obstacles(self, message: MarkerArray, now: float) -> None:
        obstacles, avoidance = read_obstacles(message, self._frame), read_grid_avoidance(message)
        stamp = max((seconds(marker.header.stamp) for marker in message.markers), default=0.0)
        stamp, self._has_grid = min(stamp or now, now), bool(avoidance)
        self._view = View(stamp, obstacles, None, avoidance or "ellipse", read_fault(message))

    def take_grid(self, message: OccupancyGrid) -> None:
        require_frame("grid", message.header.frame_id, self._frame)
        grid = read_grid(message)
        if grid.yaw or max(grid.cells.shape) > _MAX_CELLS:
            raise InputError("grid is not the obstacle node's: give that node maps by map_topics")
        self._grid, self._grid_stamp = grid, seconds(message.header.stamp)

    def view(self, timeout: float) -> View:
        """It has a fault if its grid is missing, or older than its obstacles by `timeout`."""
        view, age = self._view, self._view.stamp - self._grid_stamp
        if not self._has_grid:
            return view
        if self._grid is None:
            return view._replace(fault=view.fault or "nothing usable has arrived on grid")
        is_stale = timeout and abs(age) > timeout + _REFRESH_PERIOD
        fault = f"the last message on grid is {age:.2f} s old" if is_stale else ""
        return view._replace(grid=self._grid, fault=view.fault or fault)
