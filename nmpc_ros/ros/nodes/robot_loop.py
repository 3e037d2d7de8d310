"""A robot's topics: goals, paths and obstacles in, and its local path and prediction out."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid, Path
from visualization_msgs.msg import MarkerArray

from nmpc_ros.control.controller import Controller
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.cdr import Reader
from nmpc_ros.io.messages.fields import read_goal
from nmpc_ros.io.messages.paths import path_bytes, read_path, transformed_path
from nmpc_ros.io.messages.transform import Transform
from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.perception.view import View
from nmpc_ros.perception.world import OLDEST
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.ros.nodes.base import LATCHED, BaseNode
from nmpc_ros.ros.nodes.control_loop import ControlLoop
from nmpc_ros.ros.nodes.frames import Frames
from nmpc_ros.ros.nodes.obstacles import ObstacleThread
from nmpc_ros.ros.nodes.odometry_feed import OdometryFeed
from nmpc_ros.ros.nodes.sensors import OdometrySensor, Sensor
from nmpc_ros.ros.nodes.views import ViewReceiver

_PREDICTION_PERIOD = 0.08  # s
_CHECK_PERIOD = 1.0  # s
_MAX_PUBLISHED_POSES = 500  # poses of the reference
_NO_POSES = np.empty((0, 4))
_MAX_DRIFT = 0.03  # m or rad that a path's frame may move before the path is transformed again


class RobotLoop(ControlLoop):
    controller: Controller

    def __init__(
        self,
        node: BaseNode,
        controller: Controller,
        run_cycle: Callable[[], None],
        obstacle_thread: ObstacleThread | None = None,
    ) -> None:
        super().__init__(node, controller, run_cycle)
        frame = controller.settings.frame
        self._frames = Frames(node, frame, obstacle_thread.node.frames if obstacle_thread else None)
        self._views, self._obstacle_thread = ViewReceiver(frame), obstacle_thread
        self._last_view: View | None = None
        self._obstacles_topic = node.resolve_topic_name("obstacles")
        self._last_prediction = self._last_check = math.nan
        self._published_path: object = None
        self._drifting_path: tuple[str, GlobalPath] | None = None  # in a frame such as map
        self._prediction = node.create_publisher(Path, "prediction", 1)
        self._reference = node.create_publisher(Path, "reference", LATCHED)
        if obstacle_thread:
            obstacle_thread.node.sources.on_laser = self.flight_recorder.ring_buffer.lasers.append
            self.flight_recorder.obstacle_settings = lambda: obstacle_thread.node.settings
        if not (
            obstacle_thread and obstacle_thread.node.publishes_on(self._obstacles_topic, frame)
        ):
            self._subscribe_to_obstacles()
        self._subscribe_to_paths()

    def start(self) -> None:
        super().start()
        self._frames.forget()
        self._views.forget_obstacles()
        self._last_view = None
        self._last_prediction = self._last_check = math.nan

    def tune(self, settings: ControllerSettings, names: set[str]) -> None:
        self.controller.tune(settings)
        if names & {"goal", "waypoints", "schedule"}:
            self._set_global_path(settings.global_path)

    def cycle(self) -> None:
        obstacle_thread = self._obstacle_thread
        if obstacle_thread and (
            obstacle_thread.node.view is not self._last_view or obstacle_thread.failure
        ):
            self._update_view()
        super().cycle()
        now = self._last_cycle
        self._publish_paths(now)
        if obstacle_thread and self._node.count_publishers(self._obstacles_topic) > 1:
            self._subscribe_to_obstacles()
        if not now - self._last_check < _CHECK_PERIOD:
            self._last_check = now
            self.warn("cmd_vel", self._commands.mismatch())
            self._follow_drift()

    def close(self) -> None:
        super().close()
        for publisher in (self._prediction, self._reference):
            self._node.destroy_publisher(publisher)
        self._frames.close()

    def _subscribe_to_sensor(self, sensor: Sensor) -> None:
        if not isinstance(sensor, OdometrySensor):
            super()._subscribe_to_sensor(sensor)
            return
        feed = OdometryFeed(
            self._node,
            self.controller.settings.frame,
            partial(self._on_measurement, sensor.topic),
            lambda error: self.warn(sensor.topic, str(error)),
            wakes_node=self._is_triggered,
        )
        self._subscriptions.append(feed.subscription)

    def _subscribe_to_obstacles(self) -> None:
        """From now on even an obstacle node in this process is read through its topics."""
        self._obstacle_thread = None
        self._subscribe(OccupancyGrid, "grid", self._on_grid, LATCHED)
        self._subscribe(MarkerArray, "obstacles", self._on_obstacles)

    def _subscribe_to_paths(self) -> None:
        self._subscribe_to_requests(
            PoseStamped, "goal_pose", lambda m: self._accept_path("goal_pose", *read_goal(m))
        )
        self._subscribe_to_requests(Path, "plan", self._on_plan, raw=True)

    def _on_plan(self, data: bytes) -> None:
        self._accept_path("plan", *read_path(Reader(data), "plan"))

    def _set_global_path(self, global_path: GlobalPath) -> None:
        self.controller.set_global_path(global_path)
        self._drifting_path = None
        for topic in ("goal_pose", "plan"):
            self.warn(topic, "")

    def _publish_paths(self, now: float) -> None:
        controller, robot, frame = self.controller, self.controller.robot, self._frames.world
        local_path, plan = controller.local_path, controller.plan
        if local_path is not self._published_path:
            self._published_path, poses = local_path, _NO_POSES
            if local_path is not None:
                shown = np.unique(
                    np.linspace(0, len(local_path.arcs) - 1, _MAX_PUBLISHED_POSES).astype(int)
                )
                poses = np.insert(
                    local_path.poses(local_path.arcs[shown]), 3, controller.goal_height, axis=1
                )
            self._reference.publish(path_bytes(poses, frame, now))
        if now - self._last_prediction < _PREDICTION_PERIOD:
            return
        self._last_prediction = now
        if self._prediction.get_subscription_count():
            poses, start = _NO_POSES, now
            if (
                plan is not None
                and 0 <= now + controller.settings.delay - plan.start < _CHECK_PERIOD
            ):
                poses = np.column_stack([robot.poses(plan.states), robot.heights(plan.states)])
                start = plan.start
            self._prediction.publish(path_bytes(poses, frame, start, robot.problem.step))

    def _observe(self, measurement: Odometry, body: str) -> None:
        super()._observe(measurement, body)
        self._frames.add(measurement, body)
        self._commands.frame = self._frames.body

    def _on_obstacles(self, message: MarkerArray) -> None:
        self._views.take_obstacles(message, self._node.now())
        self._update_view()
        self.warn("obstacles", "")

    def _on_grid(self, message: OccupancyGrid) -> None:
        self._views.take_grid(message)
        self._update_view()
        self.warn("grid", "")

    def _update_view(self) -> None:
        if self._obstacle_thread is None:
            self.controller.set_view(self._views.view(self.controller.settings.obstacle_timeout))
            return
        view, now = self._obstacle_thread.node.view, self._node.now()
        self._last_view = view
        if self._obstacle_thread.failure:
            self.controller.set_view(view._replace(stamp=now, fault=self._obstacle_thread.failure))
        elif view.stamp < now + OLDEST:  # or it is from before the clock jumped back
            self.controller.set_view(view._replace(stamp=min(view.stamp, now)))

    def _accept_path(self, topic: str, frame: str, global_path: GlobalPath) -> None:
        self._follow_drift()  # so that the old path and the new are compared in one frame
        transform = (
            self._frames.lookup(topic, frame, 0.0) if len(global_path.points) else Transform()
        )
        self._set_global_path(transformed_path(global_path, transform))
        if not self._frames.is_known(frame):
            self._drifting_path = frame, global_path

    def _follow_drift(self) -> None:
        if self._drifting_path is not None and not self.controller.has_ended:
            frame, global_path = self._drifting_path
            with suppress(InputError):  # it keeps its last transform
                transform = self._frames.lookup("the path", frame, 0.0)
                transformed = transformed_path(global_path, transform)
                if not transformed.is_like(self.controller.global_path, _MAX_DRIFT):
                    self.controller.set_global_path(transformed, is_update=True)
