"""The node `obstacle_node`: fixed, detected and scanned obstacles in, those within range out."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import LaserScan
from visualization_msgs.msg import Marker, MarkerArray

from nmpc_ros.errors import InputError
from nmpc_ros.nodes.base import ANY_PUBLISHER, NEWEST
from nmpc_ros.nodes.diagnostics import ERROR, OK, Diagnostics
from nmpc_ros.nodes.frames import Frames
from nmpc_ros.nodes.markers import ellipse_of, is_obstacle, obstacle_markers, velocities
from nmpc_ros.nodes.messages import read_odometry, seconds
from nmpc_ros.nodes.tunable import NODE_OPTIONS, TunableNode
from nmpc_ros.world.scan import Scan
from nmpc_ros.world.world import ObstacleSettings, World

_DISTRUST = 1.0  # s after a refused detection
_OLDEST_SCAN = 0.5  # s


class ObstacleNode(TunableNode):
    settings: ObstacleSettings

    def __init__(self, **options: Any) -> None:
        self._last_time = -math.inf
        super().__init__("obstacle_node", **NODE_OPTIONS, **options)
        self.declare_settings(lambda given: ObstacleSettings())
        self._world, self._frames = World(self.settings), Frames(self, self.settings.frame)
        self.retune(set())
        self._refusal, self._refused_at = "", -math.inf
        self._scan_refusal, self._expects_scan = "", False
        self._in_sight, self._fault = 0, ""
        self._publisher = self.create_publisher(MarkerArray, "obstacles", 5)
        self._diagnostics = Diagnostics(self)
        self.create_subscription(OdometryMessage, "odom", self._on_odometry, ANY_PUBLISHER)
        self.create_subscription(MarkerArray, "detections", self._on_detections, ANY_PUBLISHER)
        self._scans = self.create_subscription(LaserScan, "scan", self._on_scan, NEWEST)
        self.create_timer(1 / self.settings.rate, self._publish)
        self.create_timer(0.5, self._report)

    def retune(self, names: set[str]) -> None:
        self._world.settings = self.settings
        self._frames.sensor = self.settings.sensor_frame, self.settings.sensor_pose

    def now(self) -> float:
        now = super().now()
        if now < self._last_time:
            self._world.rewind(self._last_time - now)
            self._frames.forget()
        self._last_time = now
        return now

    def _on_odometry(self, message: OdometryMessage) -> None:
        with suppress(InputError):  # the controller reports it
            now = self.now()
            odometry = read_odometry(message, self.settings.frame, now)
            if odometry.stamp < now + _OLDEST_SCAN:
                self._frames.add(odometry, message.child_frame_id)

    def _on_scan(self, message: LaserScan) -> None:
        now, frame, self._expects_scan = self.now(), message.header.frame_id, True
        stamp = seconds(message.header.stamp) or now
        try:
            if abs(now - stamp) > _OLDEST_SCAN:
                raise InputError(f"scan is stamped {stamp - now:+.1f} s from now: check the clocks")
            if not frame:
                raise InputError("scan names no frame")
            angles, limits = (
                (message.angle_min, message.angle_increment),
                (message.range_min, message.range_max),
            )
            scan = Scan.of(angles, limits, message.ranges)
            self._world.add_scan(
                scan.seen_from(*self._frames.locate("scan", frame, stamp)[:4]), stamp, now
            )
            self._scan_refusal = ""
        except InputError as error:
            self._scan_refusal = str(error)

    def _on_detections(self, message: MarkerArray) -> None:
        now = self.now()
        try:
            moving = velocities(message, "detections")
            for marker in message.markers:
                if marker.action == Marker.DELETEALL:
                    self._world.forget_all()
                elif marker.action == Marker.DELETE:
                    self._world.forget((marker.ns, marker.id))
                elif is_obstacle(marker):
                    place = self._frames.locate(
                        "detections", marker.header.frame_id, seconds(marker.header.stamp)
                    )
                    ellipse = ellipse_of(marker, moving, "detections").seen_from(*place[:4])
                    self._world.detect(
                        (marker.ns, marker.id), ellipse, now, seconds(marker.lifetime)
                    )
        except InputError as error:
            self._refusal, self._refused_at = str(error), now

    def _publish(self) -> None:
        now, robot = self.now(), self._frames.latest
        # A laser that is there but silent is a fault; a robot with none drives without.
        self._expects_scan = self._expects_scan or self.count_publishers(self._scans.topic_name) > 0
        blindness = self._world.blindness(now, self._expects_scan)
        fault = blindness and (self._scan_refusal or blindness)
        self._fault = self._refusal if 0 <= now - self._refused_at < _DISTRUST else fault
        if self._fault:
            self.complain(f"stopping the robot: {self._fault}")
        obstacles = self._world.visible(now, None if robot is None else (robot.x, robot.y))
        self._in_sight = len(obstacles)
        self._publisher.publish(obstacle_markers(obstacles, self.settings.frame, now, self._fault))

    def _report(self) -> None:
        values = {"in_sight": self._in_sight, "avoidance": self.settings.avoidance}
        message = self._fault or f"{self._in_sight} in sight"
        self._diagnostics.publish(ERROR if self._fault else OK, message, values)


def make_node(arguments: list[str]) -> ObstacleNode:
    return ObstacleNode()
