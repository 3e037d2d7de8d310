"""The controller as Nav2's lifecycle node `controller_server`."""

from __future__ import annotations

from typing import Any

from rclpy.lifecycle import LifecycleState, TransitionCallbackReturn

from nmpc_ros.ros.nav2.settings import server_defaults
from nmpc_ros.ros.nodes.control_loop import ControlLoop
from nmpc_ros.ros.nodes.controller import ControllerNode
from nmpc_ros.ros.nodes.main import TOGETHER
from nmpc_ros.ros.nodes.nav2.action import FollowPathServer
from nmpc_ros.ros.nodes.nav2.heartbeat import Heartbeat
from nmpc_ros.ros.nodes.nav2.local_costmap import LocalCostmap
from nmpc_ros.ros.nodes.nav2.path_loop import PathLoop
from nmpc_ros.ros.nodes.obstacle_thread import ObstacleThread
from nmpc_ros.ros.nodes.rclpy_internals import flush_action_result


class ControllerServer(ControllerNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("controller_server", server_defaults, **options)
        self._server, self._heartbeat = FollowPathServer(self), Heartbeat(self)

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        outcome = super().on_activate(state)
        if outcome == TransitionCallbackReturn.SUCCESS:
            self._heartbeat.beat_until(self._while_active)
        return outcome

    def finish(self) -> None:
        super().finish()
        if self.executor:
            flush_action_result(self.executor)

    def _make_loop(self, controller: Any) -> ControlLoop:
        return PathLoop(self, controller, self._cycle, self._server, self._obstacle_thread)


def make_node(arguments: list[str]) -> ControllerServer:
    return ControllerServer(
        obstacle_thread=ObstacleThread(LocalCostmap()) if TOGETHER in arguments else None
    )
