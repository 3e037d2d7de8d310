"""Gazebo starts paused, and runs once everything that keeps the robot up is in place."""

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
_MOST_TRIES = 20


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
            # The commands have their two listeners, this node and the recorder; so has the bridge.
            listeners = self._node.count_subscribers(self._node.resolve_topic_name("command"))
            if listeners >= 2 and all(output.get_subscription_count() for output in self._outputs):
                self._run()
        elif self._client.service_is_ready():
            if self._answer is not None and not is_answered:  # it is compiling, or did not hear
                self._client.remove_pending_request(self._answer)
            self._answer = self._client.call_async(GetState.Request())

    def _run(self) -> None:
        """Without waiting for the call: the robot needs this node from the moment that it acts."""
        if self._call is None:
            self._call = subprocess.Popen(_RUN, stdout=subprocess.PIPE, text=True)
        elif self._call.poll() is not None:
            (reply, _), self._call, self._tries = self._call.communicate(), None, self._tries + 1
            if "true" in reply:
                self._timer.cancel()
                self._node.get_logger().info("the controller is active: Gazebo runs")
            elif self._tries == _MOST_TRIES:
                self._node.complain(f"Gazebo does not answer: {reply}")
                self._node.exit_status = 1
