"""The action server `follow_path`, which has one goal at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav2_msgs.action import FollowPath
from rclpy.action import CancelResponse, GoalResponse

from nmpc_ros.io.messages.cdr import Reader
from nmpc_ros.ros.nav2 import distros
from nmpc_ros.ros.nav2.goal_status import Code, GoalResult
from nmpc_ros.ros.nodes.base import BaseNode
from nmpc_ros.ros.nodes.rclpy_internals import GOAL_START, RawActionServer

_PREEMPTED = GoalResult(Code.NONE, "preempted by a new goal")
_RESULT_TIMEOUT = 10  # s for which a result can be fetched; Humble's default would keep 900 paths


class FollowPathServer:
    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self.follow: Callable[[Reader], None] | None = None  # without it, goals are rejected
        self._goal: Any = None
        self._server = RawActionServer(
            node,
            FollowPath,
            "follow_path",
            goal_callback=lambda _: GoalResponse.ACCEPT if self.follow else GoalResponse.REJECT,
            handle_accepted_callback=self._on_accepted,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            result_timeout=_RESULT_TIMEOUT,
        )

    @property
    def has_goal(self) -> bool:
        return self._goal is not None

    @property
    def is_cancelled(self) -> bool:
        return self.has_goal and bool(self._goal.is_cancel_requested)

    def report(self, tracking: distros.Tracking, robot_pose: PoseStamped) -> None:
        feedback = FollowPath.Feedback()
        distros.fill_feedback(feedback, tracking, robot_pose)
        self._goal.publish_feedback(feedback)

    def end(self, ending: GoalResult) -> None:
        goal, self._goal = self._goal, None
        if goal is None:
            return
        result = FollowPath.Result()
        if goal.is_cancel_requested:
            goal.canceled()
        else:
            distros.fill_result(result, int(ending.code), ending.reason)
            (goal.abort if ending.reason else goal.succeed)()
            if ending.code:
                self._node.get_logger().warning(f"follow_path has failed: {ending.reason}")
        self._server.send_result(goal, result)

    def _on_accepted(self, goal: Any) -> None:
        self.end(_PREEMPTED)
        self._goal = goal
        goal.execute()
        assert self.follow is not None
        self.follow(Reader(goal.request, GOAL_START))
