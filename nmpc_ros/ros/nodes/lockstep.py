"""A node's side of lockstep simulation: it tells the simulator when it has finished a step."""

from __future__ import annotations

from collections import deque
from typing import Any

from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header

STEP_TOPIC, DONE_TOPIC = "lockstep/step", "lockstep/done"


def full_name(namespace: str, node: str) -> str:
    return f"{namespace.rstrip('/')}/{node}"


class ClockHold:
    """Until this is closed, the simulator's clock waits for `node` at each step."""

    def __init__(self, node: Any) -> None:
        self._node, self._name = node, full_name(node.get_namespace(), node.get_name())
        self._steps: deque[Any] = deque()
        self._done = node.create_publisher(Header, DONE_TOPIC, 1)
        # The executor runs this in its next pass, after the timers that the step made due.
        self._afterwards = node.create_guard_condition(self._answer)
        self._subscription = node.create_subscription(Clock, STEP_TOPIC, self._on_step, 1)

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)
        self._node.destroy_guard_condition(self._afterwards)
        self._node.destroy_publisher(self._done)

    def _on_step(self, step: Clock) -> None:
        # /clock is best effort. If it was lost, the simulator sends it and the step again.
        if self._node.get_clock().now().nanoseconds >= Time.from_msg(step.clock).nanoseconds:
            self._steps.append(step.clock)
            self._afterwards.trigger()

    def _answer(self) -> None:
        if self._steps:
            self._done.publish(Header(stamp=self._steps.popleft(), frame_id=self._name))
