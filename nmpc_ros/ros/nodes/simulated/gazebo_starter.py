"""Unpauses Gazebo once the controller is active and its commands can reach the robot."""

from __future__ import annotations

import subprocess
from typing import Any

from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState

from nmpc_ros.ros.nodes.base import STEADY, BaseNode
from nmpc_ros.tools.sim.physics.gazebo_world import WORLD

_RUN = [
    *("gz", "service", "-s", f"/world/{WORLD}/control", "--timeout", "3000"),
    *("--reqtype", "gz.msgs.WorldControl", "--reptype", "gz.msgs.Boolean", "--req", "pause: false"),
]
_MAX_TRIES = 20


class GazeboStarter:
    def __init__(self, node: BaseNode, outputs: list[Any]) -> None:
        self._node, self._outputs, self._tries = node, outputs, 0
        self._client = node.create_client(GetState, "nmpc_controller/get_state")
        self._answer: Any = None
        self._call: subprocess.Popen[str] | None = None
        self._timer = node.create_timer(0.25, self._check, clock=STEADY)
        # A process's first log takes 0.1 s or more, which would flip a quadrotor in flight.
        node.get_logger().info("Gazebo waits for the controller")

    def _check(self) -> None:
        is_answered = self._answer is not None and self._answer.done()
        if is_answered and self._answer.result().current_state.id == State.PRIMARY_STATE_ACTIVE:
            # This node and the recorder must subscribe to `command`, and the bridge to our outputs.
            listeners = self._node.count_subscribers(self._node.resolve_topic_name("command"))
            if listeners >= 2 and all(output.get_subscription_count() for output in self._outputs):
                self._run()
        elif self._client.service_is_ready():
            if self._answer is not None and not is_answered:  # it compiles, or the request was lost
                self._client.remove_pending_request(self._answer)
            self._answer = self._client.call_async(GetState.Request())

    def _run(self) -> None:
        """It does not block, since the robot needs this node as soon as Gazebo runs."""
        if self._call is None:
            self._call = subprocess.Popen(_RUN, stdout=subprocess.PIPE, text=True)
        elif self._call.poll() is not None:
            (reply, _), self._call, self._tries = self._call.communicate(), None, self._tries + 1
            if "true" in reply:
                self._timer.cancel()
                self._node.get_logger().info("the controller is active: Gazebo runs")
            elif self._tries == _MAX_TRIES:
                self._node.log_error(f"Gazebo does not answer: {reply}")
                self._node.exit_status = 1
