"""The node `obstacle_node`: sensors, maps and detections in, and obstacles and a grid out."""

from __future__ import annotations

import math
import sys
import traceback
from threading import Thread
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
from nmpc_ros.ros.nodes.base import ANY_PUBLISHER, serve
from nmpc_ros.ros.nodes.diagnostics import ERROR, OK, Diagnostics
from nmpc_ros.ros.nodes.frames import Frames
from nmpc_ros.ros.nodes.markers import arrows_of, ellipse_of, is_obstacle
from nmpc_ros.ros.nodes.odometry_feed import OdometryFeed
from nmpc_ros.ros.nodes.sources import Sources
from nmpc_ros.ros.nodes.tunable import NODE_OPTIONS, TunableNode
from nmpc_ros.ros.nodes.views import ViewSender

_FAULT_DURATION = 1.0  # s for which a rejected detection stops the robot
_STARTUP_TIME = 5.0  # s in which it is normal that a source has not published yet
_SWITCH_INTERVAL = 2e-4  # s for which one thread can hold the GIL
_EXIT_TIMEOUT = 3.0  # s for the thread to end, which may be compiling


class ObstacleNode(TunableNode):
    settings: ObstacleSettings

    def __init__(self, defaults: ObstacleSettings | None = None, **options: Any) -> None:
        self._last_time = -math.inf
        super().__init__("obstacle_node", **NODE_OPTIONS, **options)
        self.declare_settings(lambda given: defaults or ObstacleSettings())
        self._world, self.frames = World(self.settings), Frames(self, self.settings.frame)
        self.retune(set())
        self._rejection, self._rejected_at = "", -math.inf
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

    def publishes_on(self, topic: str, frame: str) -> bool:
        """Whether its views are meant for a controller with this frame and `obstacles` topic."""
        return topic == self.resolve_topic_name("obstacles") and frame == self.settings.frame

    def _on_odometry(self, odometry: Odometry, body: str) -> None:
        if odometry.stamp < self.now() + OLDEST:
            self.frames.add(odometry, body)
            self._world.add_odometry(odometry)

    def _on_detections(self, message: MarkerArray) -> None:
        now = self.now()
        frames: dict[tuple[str, float], Transform] = {}

        def lookup(header: Header) -> Transform:
            if (key := (header.frame_id, seconds(header.stamp))) not in frames:
                frames[key] = self.frames.lookup("detections", *key)
            return frames[key]

        try:
            arrows = arrows_of(message, "detections")
            for marker in message.markers:
                if marker.action == Marker.DELETEALL:
                    self._world.known.forget_all(marker.ns)
                elif marker.action == Marker.DELETE:
                    self._world.known.forget((marker.ns, marker.id))
                elif is_obstacle(marker):
                    ellipse = ellipse_of(marker, arrows, "detections", lookup)
                    self._world.known.detect(
                        (marker.ns, marker.id), ellipse, now, seconds(marker.lifetime), marker.ns
                    )
        except InputError as error:
            self._rejection, self._rejected_at = str(error), now

    def _publish(self) -> None:
        self.view, self._views_made = self._update_view(), self._views_made + 1
        self._send(self.view)

    def _send(self, view: View) -> None:
        self._sender.send(view)

    def _update_view(self) -> View:
        self.sources.refresh()
        view = self._world.view(now := self.now())
        self._fault = (
            self._rejection if 0 <= now - self._rejected_at < _FAULT_DURATION else view.fault
        )
        if self._fault and self._views_made < _STARTUP_TIME * self.settings.rate:
            self.get_logger().info(f"starting: {self._fault}", throttle_duration_sec=_STARTUP_TIME)
        elif self._fault:
            self.log_error(f"stopping the robot: {self._fault}")
        return view._replace(fault=self._fault)

    def _report(self) -> None:
        if not (self._diagnostics.has_subscribers and self._views_made):
            return
        in_sight = self._sender.in_sight(self.view)
        values = {"in_sight": in_sight, "avoidance": self.settings.avoidance}
        message = self._fault or f"{in_sight} in sight"
        self._diagnostics.publish(ERROR if self._fault else OK, message, values)


def make_node(arguments: list[str]) -> ObstacleNode:
    return ObstacleNode()


class ObstacleThread:
    """Runs the obstacle node in the controller's process. On this thread it delays no command."""

    def __init__(self, node: ObstacleNode) -> None:
        self.node, self.failure = node, ""
        self._thread = Thread(target=self._run, name=node.get_name(), daemon=True)

    def start(self) -> None:
        sys.setswitchinterval(_SWITCH_INTERVAL)
        self._thread.start()

    def stop(self) -> None:
        self.node.exit_status = 0
        if self._thread.is_alive():
            self._thread.join(_EXIT_TIMEOUT)

    def _run(self) -> None:
        log = self.node.get_logger()
        try:
            serve(self.node, lambda: False)
        except Exception as error:  # the controller stays, to stop the robot and say why
            self.failure = f"the obstacle node has failed: {error!r}"
            log.error(f"{self.failure}\n{traceback.format_exc()}")
