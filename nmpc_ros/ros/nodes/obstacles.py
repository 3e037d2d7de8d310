"""The node `obstacle_node`: sensors, maps and detections in, and the world round the robot out."""

from __future__ import annotations

import math
from typing import Any

from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.fields import seconds
from nmpc_ros.io.messages.transform import Transform
from nmpc_ros.perception.settings import ObstacleSettings
from nmpc_ros.perception.view import View
from nmpc_ros.perception.world import OLDEST, World
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.ros.nodes.base import ANY_PUBLISHER
from nmpc_ros.ros.nodes.diagnostics import ERROR, OK, Diagnostics
from nmpc_ros.ros.nodes.frames import Frames
from nmpc_ros.ros.nodes.markers import arrows_of, ellipse_of, is_obstacle
from nmpc_ros.ros.nodes.odometry_feed import OdometryFeed
from nmpc_ros.ros.nodes.sources import Sources
from nmpc_ros.ros.nodes.tunable import NODE_OPTIONS, TunableNode
from nmpc_ros.ros.nodes.views import ViewSender

_DISTRUST = 1.0  # s after a refused detection
_STARTING = 5.0  # s in which it is normal that a source has not been heard yet


class ObstacleNode(TunableNode):
    settings: ObstacleSettings

    def __init__(self, defaults: ObstacleSettings | None = None, **options: Any) -> None:
        self._last_time = -math.inf
        super().__init__("obstacle_node", **NODE_OPTIONS, **options)
        self.declare_settings(lambda given: defaults or ObstacleSettings())
        self._world, self.frames = World(self.settings), Frames(self, self.settings.frame)
        self.retune(set())
        self._refusal, self._refused_at = "", -math.inf
        self._fault, self._sender = "", ViewSender(self, self._world)
        self._diagnostics = Diagnostics(self)
        self.view, self._views_made = View(-math.inf), 0  # a controller's thread may read the view
        OdometryFeed(self, self.settings.frame, self._on_odometry)  # the controller reports faults
        self.create_subscription(MarkerArray, "detections", self._on_detections, ANY_PUBLISHER)
        self.sources = Sources(self, self._world, self.frames)
        self.create_timer(1 / self.settings.rate, self._publish)
        self.create_timer(0.5, self._report)

    def retune(self, names: set[str]) -> None:
        self._world.settings = self.settings
        self.frames.set_sensors(self.settings.sensors)

    def now(self) -> float:
        now = super().now()
        if now < self._last_time:
            self._world.rewind(self._last_time - now)
            self.frames.forget()
        self._last_time = now
        return now

    def speaks_on(self, topic: str, frame: str) -> bool:
        """Whether its views are meant for a controller with this frame and `obstacles` topic."""
        return topic == self.resolve_topic_name("obstacles") and frame == self.settings.frame

    def _on_odometry(self, odometry: Odometry, body: str) -> None:
        if odometry.stamp < self.now() + OLDEST:
            self.frames.add(odometry, body)
            self._world.add_odometry(odometry)

    def _on_detections(self, message: MarkerArray) -> None:
        now = self.now()
        frames: dict[tuple[str, float], Transform] = {}

        def locate(header: Header) -> Transform:
            if (key := (header.frame_id, seconds(header.stamp))) not in frames:
                frames[key] = self.frames.locate("detections", *key)
            return frames[key]

        try:
            arrows = arrows_of(message, "detections")
            for marker in message.markers:
                if marker.action == Marker.DELETEALL:
                    self._world.known.forget_all(marker.ns)
                elif marker.action == Marker.DELETE:
                    self._world.known.forget((marker.ns, marker.id))
                elif is_obstacle(marker):
                    ellipse = ellipse_of(marker, arrows, "detections", locate)
                    self._world.known.detect(
                        (marker.ns, marker.id), ellipse, now, seconds(marker.lifetime), marker.ns
                    )
        except InputError as error:
            self._refusal, self._refused_at = str(error), now

    def _publish(self) -> None:
        self.view, self._views_made = self._look(), self._views_made + 1
        self._send(self.view)

    def _send(self, view: View) -> None:
        self._sender.send(view)

    def _look(self) -> View:
        self.sources.refresh()
        view = self._world.view(now := self.now())
        self._fault = self._refusal if 0 <= now - self._refused_at < _DISTRUST else view.fault
        if self._fault and self._views_made < _STARTING * self.settings.rate:
            self.get_logger().info(f"starting: {self._fault}", throttle_duration_sec=_STARTING)
        elif self._fault:
            self.complain(f"stopping the robot: {self._fault}")
        return view._replace(fault=self._fault)

    def _report(self) -> None:
        if not (self._diagnostics.is_heard and self._views_made):
            return
        in_sight = self._sender.in_sight(self.view)
        values = {"in_sight": in_sight, "avoidance": self.settings.avoidance}
        message = self._fault or f"{in_sight} in sight"
        self._diagnostics.publish(ERROR if self._fault else OK, message, values)


def make_node(arguments: list[str]) -> ObstacleNode:
    return ObstacleNode()
