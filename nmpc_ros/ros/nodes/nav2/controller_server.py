"""The controller as Nav2's lifecycle node `controller_server`, with its bond to the manager."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any
from uuid import uuid4

from bond.msg import Status
from rclpy.lifecycle import LifecycleState, TransitionCallbackReturn

from nmpc_ros.ros.nav2.settings import server_defaults
from nmpc_ros.ros.nodes.base import STEADY, BaseNode
from nmpc_ros.ros.nodes.control_loop import ControlLoop
from nmpc_ros.ros.nodes.controller import ControllerNode
from nmpc_ros.ros.nodes.main import WITH_OBSTACLE_NODE
from nmpc_ros.ros.nodes.messages import header
from nmpc_ros.ros.nodes.nav2.action import FollowPathServer
from nmpc_ros.ros.nodes.nav2.local_costmap import LocalCostmap
from nmpc_ros.ros.nodes.nav2.path_loop import PathLoop
from nmpc_ros.ros.nodes.obstacles import ObstacleThread
from nmpc_ros.ros.nodes.rclpy_internals import flush_action_result

_PERIOD, _TIMEOUT = 0.1, 4.0  # s, as Nav2's servers have them


class Heartbeat:
    """The bond's heartbeat. It runs on the control thread, so a hung controller breaks the bond."""

    def __init__(self, node: BaseNode) -> None:
        self._node, self._publisher = node, node.create_publisher(Status, "bond", 10)
        self._status = Status(
            id=node.get_name(), heartbeat_period=_PERIOD, heartbeat_timeout=_TIMEOUT
        )

    def start(self, closed: ExitStack) -> None:
        self._status.instance_id = str(uuid4())
        timer = self._node.create_timer(_PERIOD, self._send, clock=STEADY)
        closed.callback(self._send, False)
        closed.callback(self._node.destroy_timer, timer)

    def _send(self, is_active: bool = True) -> None:
        self._status.header, self._status.active = header(self._node.now(), ""), is_active
        self._publisher.publish(self._status)


class ControllerServer(ControllerNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("controller_server", server_defaults, **options)
        self._server, self._heartbeat = FollowPathServer(self), Heartbeat(self)

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        outcome = super().on_activate(state)
        if outcome == TransitionCallbackReturn.SUCCESS:
            self._heartbeat.start(self._while_active)
        return outcome

    def finish(self) -> None:
        super().finish()
        if self.executor:
            flush_action_result(self.executor)

    def _make_loop(self, controller: Any) -> ControlLoop:
        return PathLoop(self, controller, self._cycle, self._server, self._obstacle_thread)


def make_node(arguments: list[str]) -> ControllerServer:
    return ControllerServer(
        obstacle_thread=ObstacleThread(LocalCostmap()) if WITH_OBSTACLE_NODE in arguments else None
    )
