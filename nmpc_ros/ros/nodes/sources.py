"""The obstacle node's lasers, clouds and maps, on their topics."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import LaserScan, PointCloud2

from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.fields import read_laser, seconds
from nmpc_ros.io.messages.transform import Transform
from nmpc_ros.perception.cloud import read_cloud
from nmpc_ros.perception.occupancy import Occupancy
from nmpc_ros.perception.scan import Scan
from nmpc_ros.perception.settings import ObstacleSettings
from nmpc_ros.perception.world import World
from nmpc_ros.robots.odometry import wrapped
from nmpc_ros.ros.nodes.base import LATCHED, NEWEST, BaseNode
from nmpc_ros.ros.nodes.frames import Frames
from nmpc_ros.ros.nodes.messages import read_grid

_MAX_DRIFT = 0.01  # m by which a map moves at the robot before it is transformed again
_MAX_TILT = math.radians(20)  # a map is then drawn 6% too long


class _Map(NamedTuple):
    kind: str
    frame: str
    origin: Transform
    grid: Occupancy
    arrived: float
    in_world: Occupancy | None = None


class Sources:
    def __init__(self, node: BaseNode, world: World, frames: Frames) -> None:
        self._node, self._world, self._frames = node, world, frames
        self._maps: dict[str, _Map] = {}
        self.on_laser: Callable[[tuple[str, Any, Transform]], None] = lambda laser: None
        settings, taken = world.settings, set()
        self._optional = settings.scan_topics == ObstacleSettings.scan_topics
        for kind, message, take, profiles in (
            ("scan", LaserScan, self._on_scan, [NEWEST]),
            ("cloud", PointCloud2, self._on_cloud, [NEWEST]),
            # The first profile gets a latched map, and the second matches any other publisher.
            ("map", OccupancyGrid, self._on_map, [LATCHED, NEWEST]),
            ("costmap", OccupancyGrid, self._on_map, [LATCHED, NEWEST]),
        ):
            for topic in getattr(settings, f"{kind}_topics").replace(",", " ").split():
                if topic in taken:
                    raise InputError(f"{kind}_topics names '{topic}', which is already a source")
                taken.add(topic)
                for qos in profiles:
                    self._subscribe(message, topic, kind, take, qos)
                if not (kind == "scan" and self._optional):
                    world.expect(topic, kind)

    def add_optional_map(self, map_topic: str) -> None:
        for qos in (LATCHED, NEWEST):
            self._subscribe(OccupancyGrid, map_topic, "map", self._on_map, qos)

    def refresh(self) -> None:
        """Notice a laser's publisher, and transform the maps again if their frames have drifted."""
        # By default a laser that is there but silent is a fault, and a robot with none drives.
        if self._optional and self._node.count_publishers(self._node.resolve_topic_name("scan")):
            self._optional = False
            self._world.expect("scan", "scan")
        for topic, known in self._maps.items():
            with suppress(InputError):  # a map keeps its last transform
                if known.in_world is None:
                    with self._world.reading(topic, known.kind):
                        self._transform_map(topic)
                elif not self._frames.is_known(known.frame):
                    self._transform_map(topic)

    @property
    def _heights(self) -> tuple[float, float]:
        return self._world.settings.min_height, self._world.settings.max_height

    def _subscribe(
        self, message: type, topic: str, kind: str, take: Callable[..., None], qos: Any
    ) -> None:
        def callback(received: Any) -> None:
            with suppress(InputError), self._world.reading(topic, kind):  # its watchdog reports it
                take(topic, kind, received)

        try:
            self._node.create_subscription(message, topic, callback, qos)
        except Exception as error:  # rclpy's differ between distributions
            raise InputError(f"{kind}_topics names '{topic}': {error}") from None

    def _on_scan(self, topic: str, kind: str, message: LaserScan) -> None:
        now = self._node.now()
        stamp = seconds(message.header.stamp) or now
        laser = self._frames.lookup_on_body(topic, message.header.frame_id, stamp)
        self._world.add_scan(topic, read_laser(message, stamp, laser, self._world.settings), now)
        self.on_laser((topic, message, laser))

    def _on_cloud(self, topic: str, kind: str, message: PointCloud2) -> None:
        now = self._node.now()
        stamp = seconds(message.header.stamp) or now
        layout = ("width", "height", "point_step", "row_step", "is_bigendian")
        fields = [(f.name, f.offset, f.datatype, f.count) for f in message.fields]
        points = read_cloud(message.data, fields, **{n: getattr(message, n) for n in layout})
        sensor = self._frames.lookup_on_body(topic, message.header.frame_id, stamp)
        scan = Scan.of_cloud(stamp, sensor.points(points), sensor.origin, self._heights)
        self._world.add_scan(topic, scan, now, kind)

    def _on_map(self, topic: str, kind: str, message: OccupancyGrid) -> None:
        self._maps.pop(topic, None)
        grid, pose = read_grid(message), message.info.origin
        origin = Transform.of_message(pose.position, pose.orientation, "the map")
        self._maps[topic] = _Map(kind, message.header.frame_id, origin, grid, self._node.now())
        self._transform_map(topic)

    def _transform_map(self, topic: str) -> None:
        known, robot = self._maps[topic], self._frames.latest
        corner = self._frames.lookup(topic, known.frame, 0.0).compose(known.origin)
        in_world = _projected_to_floor(
            known.grid, corner, (robot.x, robot.y) if robot else (0.0, 0.0)
        )
        if (old := known.in_world) and robot:
            reach = math.hypot(robot.x - in_world.x, robot.y - in_world.y) + 1
            swing = abs(wrapped(in_world.yaw - old.yaw)) * reach
            if math.hypot(in_world.x - old.x, in_world.y - old.y) + swing < _MAX_DRIFT:
                return
        self._maps[topic] = known._replace(in_world=in_world)
        self._world.add_map(topic, in_world, known.arrived, known.kind)


def _projected_to_floor(
    grid: Occupancy, corner: Transform, robot: tuple[float, float]
) -> Occupancy:
    """A tilted map is foreshortened from above. The error is made zero at the robot."""
    if corner.tilt > _MAX_TILT:
        raise InputError(
            f"the map is tilted by {math.degrees(corner.tilt):.0f}°, which is too much for a floor"
        )
    if corner.is_upside_down:
        corner = corner.compose(Transform.of(0.0, len(grid.cells) * grid.resolution, 0.0, math.pi))
        grid = grid._replace(cells=grid.cells[::-1])
    on_map = np.linalg.solve(corner.rotation[:2, :2], robot - corner.origin[:2])
    x, y, _ = Transform.of(*robot, 0.0, yaw=corner.yaw).points([*-on_map, 0.0]).tolist()
    return grid._replace(x=x, y=y, yaw=corner.yaw)
