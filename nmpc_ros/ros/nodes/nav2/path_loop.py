"""A robot under Nav2: it follows the action's path, and commands only while it has one."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav2_msgs.msg import SpeedLimit

from nmpc_ros.control.controller import Controller
from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.cdr import Reader
from nmpc_ros.io.messages.paths import read_path
from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.ros.nav2.goal_status import Code, GoalResult, result_of, tracking_of
from nmpc_ros.ros.nav2.settings import ServerSettings
from nmpc_ros.ros.nav2.smoothing import smoothed
from nmpc_ros.ros.nodes.base import BaseNode
from nmpc_ros.ros.nodes.messages import header, set_pose
from nmpc_ros.ros.nodes.nav2.action import FollowPathServer
from nmpc_ros.ros.nodes.obstacles import ObstacleThread
from nmpc_ros.ros.nodes.robot_loop import RobotLoop

_FEEDBACK_PERIOD = 0.09  # s


class PathLoop(RobotLoop):
    def __init__(
        self,
        node: BaseNode,
        controller: Controller,
        run_cycle: Callable[[], None],
        server: FollowPathServer,
        obstacle_thread: ObstacleThread | None,
    ) -> None:
        super().__init__(node, controller, run_cycle, obstacle_thread)
        self._server, self._settings = server, controller.settings
        self._goal_checker, self._speed_limit = "", (0.0, False)
        self._odometry: Odometry | None = None
        self._is_driving = False  # from a goal's start until a zero command has been sent
        self._ending: GoalResult | None = None  # sent once the robot has stopped
        self._input_fault_duration, self._reported_at = 0.0, -math.inf
        self._subscribe_to_requests(SpeedLimit, "speed_limit", self._on_speed_limit)

    def start(self) -> None:
        super().start()
        self._server.follow, self._odometry = self._follow, None

    def tune(self, settings: Any, names: set[str]) -> None:
        self._settings = settings
        self._apply(self._goal_checker if self._goal_checker in settings.goal_checkers else "")

    def cycle(self) -> None:
        if not self._is_driving:
            return
        if self._server.is_cancelled:
            self._end_goal(GoalResult(Code.NONE))
        super().cycle()
        controller, now = self.controller, self._last_cycle
        self._input_fault_duration = (
            self._input_fault_duration + self._period if controller.input_fault else 0.0
        )
        if self._ending is None and (result := result_of(controller, self._input_fault_duration)):
            self._end_goal(result)
        if self._ending is None:
            self._report(now)
        elif not any(self._commands.last_twist):  # Nav2's behaviours may command from here on
            self._is_driving = False
            self._server.end(self._ending)

    def stop(self) -> None:
        self._server.follow = None
        if self._is_driving:
            super().stop()
            self._is_driving = False
            self._set_global_path(GlobalPath.of([]))
            self._server.end(GoalResult(Code.UNKNOWN, "the controller has been deactivated"))

    def _subscribe_to_paths(self) -> None:
        """Under Nav2, `plan` and `goal_pose` belong to other nodes."""

    def _observe(self, measurement: Odometry, body: str) -> None:
        self._odometry = measurement
        super()._observe(measurement, body)

    def _estimate(self, measurement: Any) -> None:
        if self._is_driving:  # otherwise other nodes may command the robot
            super()._estimate(measurement)

    def _follow(self, goal: Reader) -> None:
        if not self._is_driving:
            self._start_driving()
        self._ending, code = None, Code.INVALID_PATH
        try:
            frame, global_path = read_path(goal, "the path", ends_with_heading=True)
            if not len(global_path.points):
                raise InputError("the path is empty")
            code, _ = Code.INVALID_CONTROLLER, goal.text()  # any controller_id is accepted
            if (goal_checker := goal.text()) != self._goal_checker:
                self._apply(goal_checker)
            code = Code.TF_ERROR
            self._frames.check_tf_matches_odometry()
            assert isinstance(self._settings, ServerSettings)
            reach = self._settings.path_smoothing * self._settings.cruise_speed
            self._accept_path("the path", frame, smoothed(global_path, reach))
        except InputError as error:
            self._end_goal(GoalResult(code, str(error)))

    def _start_driving(self) -> None:
        self.controller.restart()
        self._is_driving, self._input_fault_duration, self._last_cycle = True, 0.0, math.nan
        if self._odometry is not None:
            self._estimate(self._odometry)
        self._update_view()

    def _end_goal(self, result: GoalResult) -> None:
        if self._ending is None:
            self._ending = result
            if result.code != Code.NONE:
                self.flight_recorder.note_fault(self._node.now(), "aborted", result.reason)
            self._set_global_path(GlobalPath.of([]))

    def _apply(self, goal_checker: str) -> None:
        assert isinstance(self._settings, ServerSettings)
        self.controller.tune(
            self._settings.with_goal_checker(goal_checker).with_speed_limit(*self._speed_limit)
        )
        self._goal_checker = goal_checker

    def _on_speed_limit(self, message: SpeedLimit) -> None:
        if not 0 <= message.speed_limit < math.inf:
            raise InputError(f"speed_limit must be a number from 0 up, not {message.speed_limit}")
        self._speed_limit = message.speed_limit, message.percentage
        self._apply(self._goal_checker)

    def _report(self, now: float) -> None:
        if (odometry := self._odometry) and not 0 <= now - self._reported_at < _FEEDBACK_PERIOD:
            self._reported_at, pose = now, PoseStamped(header=header(now, self._frames.world))
            set_pose(pose.pose, odometry.x, odometry.y, odometry.yaw)
            speed = math.hypot(*self._commands.last_twist[:2])
            self._server.report(tracking_of(self.controller, odometry, speed), pose)
