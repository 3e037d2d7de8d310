"""The obstacle node with the topics and services of Nav2's local costmap."""

from __future__ import annotations

import math
from array import array
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import Point32, PolygonStamped
from nav2_msgs import srv
from nav2_msgs.msg import Costmap
from nav_msgs.msg import OccupancyGrid

from nmpc_ros.core.errors import InputError
from nmpc_ros.perception.occupancy import FREE, UNSEEN, Occupancy
from nmpc_ros.perception.view import View
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.ros.nav2 import distros
from nmpc_ros.ros.nav2.costmap import CostmapSettings, costmap_of
from nmpc_ros.ros.nodes.base import IDLE_REPUBLISH_PERIOD, LATCHED
from nmpc_ros.ros.nodes.messages import grid_message, header
from nmpc_ros.ros.nodes.obstacles import ObstacleNode

_PERIOD = 0.19  # s
_LETHAL, _NO_INFORMATION = 254, 255


class LocalCostmap(ObstacleNode):
    settings: CostmapSettings

    def __init__(self, **options: Any) -> None:
        super().__init__(CostmapSettings(), **options)
        self._raw = self.create_publisher(Costmap, "local_costmap/costmap_raw", LATCHED)
        self._occupancy = self.create_publisher(OccupancyGrid, "local_costmap/costmap", LATCHED)
        self._footprint = self.create_publisher(
            PolygonStamped, "local_costmap/published_footprint", 10
        )
        self._sent = -math.inf
        for topic in self.settings.mask_topics.split():
            self.sources.add_optional_map(topic)
        self.create_service(srv.GetCostmap, "local_costmap/get_costmap", self._on_get)
        for kind, name, clear in (
            ("ClearEntireCostmap", "entirely", self._clear_entirely),
            ("ClearCostmapAroundRobot", "around", self._clear_around),
            ("ClearCostmapExceptRegion", "except", self._clear_except),
            ("ClearCostmapAroundPose", "around_pose", self._clear_around_pose),
        ):
            if hasattr(srv, kind):
                service = f"local_costmap/clear_{name}_local_costmap"
                self.create_service(getattr(srv, kind), service, partial(self._on_clear, clear))

    def _send(self, view: View) -> None:
        super()._send(view)
        age, robot = view.stamp - self._sent, self.frames.latest
        if 0 <= age < _PERIOD or not robot:
            return
        publishers = self._footprint, self._raw, self._occupancy
        if 0 <= age < IDLE_REPUBLISH_PERIOD and not any(
            p.get_subscription_count() for p in publishers
        ):
            return
        self._sent = view.stamp
        self._send_footprint(robot)
        costmap = costmap_of(view, self._position, self.settings)
        self._raw.publish(self._raw_message(costmap, view.stamp))
        if self._occupancy.get_subscription_count():
            self._occupancy.publish(grid_message(costmap, self.settings.frame, view.stamp))

    @property
    def _position(self) -> tuple[float, float]:
        robot = self.frames.latest
        return (robot.x, robot.y) if robot else (0.0, 0.0)

    def _send_footprint(self, robot: Odometry) -> None:
        corners = np.reshape(self.settings.outline, (-1, 2)) @ [1, 1j] * np.exp(1j * robot.yaw)
        message = PolygonStamped(header=header(robot.stamp, self.settings.frame))
        message.polygon.points = [
            Point32(x=robot.x + corner.real, y=robot.y + corner.imag) for corner in corners.tolist()
        ]
        self._footprint.publish(message)

    def _raw_message(self, costmap: Occupancy, now: float) -> Costmap:
        message, cells = Costmap(header=header(now, self.settings.frame)), costmap.cells
        metadata = message.metadata
        metadata.update_time = metadata.map_load_time = message.header.stamp
        metadata.layer, metadata.resolution = "master", costmap.resolution
        metadata.size_y, metadata.size_x = cells.shape
        metadata.origin.position.x, metadata.origin.position.y = costmap.x, costmap.y
        costs = np.where(cells == UNSEEN, _NO_INFORMATION, (cells != FREE) * _LETHAL)
        message.data = array("B", costs.astype(np.uint8).tobytes())
        return message

    def _on_get(self, request: Any, response: Any) -> Any:
        view = self._update_view()
        response.map = self._raw_message(
            costmap_of(view, self._position, self.settings), view.stamp
        )
        return response

    def _on_clear(self, clear: Any, request: Any, response: Any) -> Any:
        try:
            clear(request)
        except InputError as error:
            self.log_error(error)
        else:
            self._sent = -math.inf
            distros.fill_cleared(response)
        return response

    def _clear_entirely(self, request: Any) -> None:
        self._world.clear(self._position, math.inf)

    def _clear_around(self, request: Any) -> None:
        self._world.clear(self._position, request.reset_distance / 2)

    def _clear_except(self, request: Any) -> None:
        self._world.clear(self._position, request.reset_distance / 2, is_outside=True)

    def _clear_around_pose(self, request: Any) -> None:
        name, at = request.pose.header.frame_id, request.pose.pose.position
        frame = self.frames.lookup("the pose to clear around", name, 0.0)
        x, y, _ = frame.points([at.x, at.y, at.z]).tolist()
        self._world.clear((x, y), request.reset_distance / 2)


def make_node(arguments: list[str]) -> LocalCostmap:
    return LocalCostmap()
