"""A configured controller on its topics."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid, Path
from visualization_msgs.msg import MarkerArray

from nmpc_ros.control.controller import Controller
from nmpc_ros.control.trigger import Trigger
from nmpc_ros.errors import InputError
from nmpc_ros.navigation.route import Route
from nmpc_ros.nodes.base import ANY_PUBLISHER, LATCHED, NEWEST, BaseNode
from nmpc_ros.nodes.commands import Commands
from nmpc_ros.nodes.frames import Frames, Placement
from nmpc_ros.nodes.messages import path_message, read_goal, read_plan
from nmpc_ros.nodes.sensors import sensor_of
from nmpc_ros.nodes.views import ViewReceiver

_PREDICTION_PERIOD = 0.08  # s; building the message costs more than the solve
_CHECK_PERIOD = 1.0  # s
_MOST_SHOWN = 500  # poses of the reference
_LATE = 1.5  # periods between two commands
_DRIFT = 0.03  # m or rad that a route's frame moves before the route is placed again


class ControlLoop:
    def __init__(
        self, node: BaseNode, controller: Controller, run_cycle: Callable[[], None]
    ) -> None:
        self._node, self.controller, self._run_cycle = node, controller, run_cycle
        self._sensor = sensor = sensor_of(controller.robot, controller.settings.frame)
        self._period, self._is_triggered = (
            controller.settings.period,
            controller.settings.trigger == "odometry",
        )
        self._trigger = Trigger(self._period)
        self._commands = Commands(node, controller.robot, controller.settings.cmd_vel_type)
        self._frames = Frames(node, controller.settings.frame)
        self._views = ViewReceiver(controller.settings.frame)
        self.warnings: dict[str, str] = {}  # by topic, until a good message arrives there
        self.missed_deadlines = 0
        self._last_cycle = self._last_prediction = self._last_check = math.nan
        self._shown_way: object = None
        self._floating: tuple[str, Route] | None = None  # a route in a frame that may drift
        self._prediction = node.create_publisher(Path, "prediction", 1)
        self._reference = node.create_publisher(Path, "reference", LATCHED)
        self._subscriptions = [
            self._subscribe(
                sensor.kind,
                sensor.topic,
                self._on_sensor,
                NEWEST if self._is_triggered else ANY_PUBLISHER,
            ),
            self._subscribe(MarkerArray, "obstacles", self._on_obstacles),
            self._subscribe(OccupancyGrid, "grid", self._on_grid, LATCHED),
            # Reliable where the publisher is, since each is sent only once.
            *[
                self._subscribe(PoseStamped, "goal_pose", self._on_goal, q)
                for q in (5, ANY_PUBLISHER)
            ],
            *[self._subscribe(Path, "plan", self._on_plan, qos) for qos in (5, ANY_PUBLISHER)],
        ]
        self._last_orders: dict[str, Any] = {}

    def start(self) -> None:
        self.controller.restart()
        self._frames.forget()
        self._views.forget_obstacles()
        self._trigger = Trigger(self._period)
        self._last_cycle = self._last_prediction = self._last_check = math.nan

    def on_timer(self) -> None:
        if not self._trigger.is_alive(self._node.now()):
            self._run_cycle()

    def cycle(self) -> None:
        now, controller = self._node.now(), self.controller
        if now < self._last_cycle:  # the clock jumped back
            self.start()
        self._commands.send(controller.command(now), now, self._frames.body)
        os.sched_yield()  # whoever the command has woken on this core goes first
        controller.prepare()
        self.missed_deadlines += now - self._last_cycle > _LATE * self._period
        self._last_cycle = now
        self._show(now)
        if not now - self._last_check < _CHECK_PERIOD:
            self._last_check = now
            self.warn("cmd_vel", self._commands.mismatch())
            self._follow_drift()

    def stop(self) -> None:
        """Send the command for rest, and give it time to arrive."""
        self._commands.send(self.controller.robot.rest, self._node.now(), self._frames.body)
        self._commands.flush()

    def close(self) -> None:
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
        for publisher in (self._prediction, self._reference):
            self._node.destroy_publisher(publisher)
        self._commands.close()
        self._frames.close()

    def set_route(self, route: Route) -> None:
        self.controller.set_route(route)
        self._floating = None
        for topic in ("goal_pose", "plan"):
            self.warn(topic, "")

    def warn(self, topic: str, warning: str) -> None:
        if warning:
            self.warnings[topic] = warning
            self._node.complain(warning)
        else:
            self.warnings.pop(topic, None)

    def _show(self, now: float) -> None:
        controller, robot, frame = self.controller, self.controller.robot, self._frames.world
        way, plan = controller.way, controller.plan
        if way is not self._shown_way:
            self._shown_way, poses = way, []
            if way is not None:
                shown = np.unique(np.linspace(0, len(way.arcs) - 1, _MOST_SHOWN).astype(int))
                poses = [[*pose, controller.goal_height] for pose in way.poses(way.arcs[shown])]
            self._reference.publish(path_message(poses, frame, now))
        if now - self._last_prediction < _PREDICTION_PERIOD:
            return
        self._last_prediction = now
        if self._prediction.get_subscription_count():
            poses, start = [], now
            if (
                plan is not None
                and 0 <= now + controller.settings.delay - plan.start < _CHECK_PERIOD
            ):
                poses = np.column_stack(
                    [robot.poses(plan.states), robot.heights(plan.states)]
                ).tolist()
                start = plan.start
            self._prediction.publish(path_message(poses, frame, start, robot.problem.step))

    def _subscribe(
        self, kind: type, topic: str, take: Callable[[Any], None], qos: Any = ANY_PUBLISHER
    ) -> Any:
        def callback(message: Any) -> None:
            try:
                take(message)
            except InputError as error:
                self.warn(topic, str(error))

        return self._node.create_subscription(kind, topic, callback, qos)

    def _on_sensor(self, message: Any) -> None:
        now, topic = self._node.now(), self._sensor.topic
        odometry = self._sensor.read(message, now)
        if odometry is None:
            return
        if odometry.stamp > now + self.controller.settings.odometry_timeout:
            raise InputError(f"{topic} is stamped in the future: check use_sim_time and the clocks")
        self.controller.observe(odometry)
        self._frames.add(odometry, getattr(message, "child_frame_id", ""))
        self.warnings.pop(topic, None)
        if self._is_triggered and self._trigger.fires(now, odometry.stamp, self._last_cycle):
            self._run_cycle()

    def _on_obstacles(self, message: MarkerArray) -> None:
        self._views.take_obstacles(message, self._node.now())
        self._pass_on_view("obstacles")

    def _on_grid(self, message: OccupancyGrid) -> None:
        self._views.take_grid(message)
        self._pass_on_view("grid")

    def _pass_on_view(self, topic: str) -> None:
        self.controller.set_view(self._views.view(self.controller.settings.obstacle_timeout))
        self.warn(topic, "")

    def _on_goal(self, message: PoseStamped) -> None:
        self._on_order("goal_pose", message, read_goal)

    def _on_plan(self, message: Path) -> None:
        self._on_order("plan", message, read_plan)

    def _on_order(self, topic: str, message: Any, read: Callable[[Any], tuple[str, Route]]) -> None:
        """A reliable message comes by both subscriptions; the second copy is no new order."""
        now, (before, then) = self._node.now(), self._last_orders.pop(topic, (None, math.nan))
        if 0 <= now - then < _CHECK_PERIOD and message == before:
            return
        frame, route = read(message)
        self._follow_drift()  # so that the old route and the new are compared in one frame
        place = self._frames.locate(topic, frame, 0.0) if len(route.points) else Placement()
        self.set_route(route.seen_from(*place[:3], place.z))
        self._last_orders[topic] = message, now
        if not self._frames.is_ours(frame):
            self._floating = frame, route

    def _follow_drift(self) -> None:
        if self._floating is not None and not self.controller.has_ended:
            frame, route = self._floating
            with suppress(InputError):  # it stays where it was last placed
                place = self._frames.locate("the route", frame, 0.0)
                placed = route.seen_from(*place[:3], place.z)
                if not placed.is_like(self.controller.route, _DRIFT):
                    self.controller.set_route(placed, is_update=True)
