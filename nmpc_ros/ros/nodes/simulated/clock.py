"""The source of /clock, which advances only when every node has finished the last step."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from typing import Any

from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header

from nmpc_ros.ros.nodes.base import STEADY
from nmpc_ros.ros.nodes.lockstep import DONE_TOPIC, STEP_TOPIC, full_name
from nmpc_ros.ros.nodes.messages import time_message

ANSWER_TIMEOUT = 30.0  # s of wall time, after which a silent node is skipped until it answers
_RESEND_PERIOD = 0.1  # s of wall time; a step is lost on a node that is still being discovered


class StepBarrier:
    """Tracks which of the nodes that hold the clock have not yet finished the current step."""

    def __init__(
        self, node: Any, expected: Iterable[str] = (), on_answer: Callable[[], None] = lambda: None
    ) -> None:
        """The `expected` nodes are waited for even before they have started."""
        self._node, self._on_answer = node, on_answer
        self._starting = {full_name(node.get_namespace(), name) for name in expected}
        self._done: set[str] = set()
        self._timed_out: set[str] = set()
        self._step, self._since = Clock(), time.monotonic()
        self._publisher = node.create_publisher(Clock, STEP_TOPIC, 1)
        node.create_subscription(Header, DONE_TOPIC, self._on_done, 100)

    def participants(self) -> set[str]:
        found = self._node.get_subscriptions_info_by_topic(self._publisher.topic_name)
        return {full_name(info.node_namespace, info.node_name) for info in found}

    def announce(self, step: Clock) -> None:
        """Call this after everything else that the step publishes."""
        if step != self._step:
            self._step, self._since, self._done = step, time.monotonic(), set()
        self._publisher.publish(step)

    def is_complete(self) -> bool:
        missing = (self.participants() | self._starting) - self._done - self._timed_out
        if missing and time.monotonic() - self._since > ANSWER_TIMEOUT:
            names = ", ".join(sorted(missing))
            self._node.get_logger().warning(f"the clock goes on without {names}: no answer")
            self._timed_out |= missing
            return True
        return not missing

    def _on_done(self, answer: Header) -> None:
        self._starting.discard(answer.frame_id)
        self._timed_out.discard(answer.frame_id)
        if answer.stamp == self._step.clock:
            self._done.add(answer.frame_id)
            self._on_answer()


class LockstepClock:
    """Calls `on_step` every `step` simulated seconds, at most `pace` times as fast as real time."""

    def __init__(
        self,
        node: Any,
        step: float,
        pace: float,
        on_step: Callable[[], None],
        expected: Iterable[str] = (),
    ) -> None:
        self._steps, self._step, self._on_step = 0, step, on_step
        self._publisher = node.create_publisher(Clock, "/clock", 10)
        self._barrier = StepBarrier(node, expected, self._resume)
        self._pacer = node.create_timer(step / pace, self._on_pace, clock=STEADY)
        node.create_timer(_RESEND_PERIOD, self._repeat, clock=STEADY)

    @property
    def now(self) -> float:
        return self._steps * self._step

    def _on_pace(self) -> None:
        if self._barrier.is_complete():
            self._advance()
        else:  # polling would take the processor from the nodes that it waits for
            self._pacer.cancel()

    def _resume(self) -> None:
        if self._pacer.is_canceled() and self._barrier.is_complete():
            self._pacer.reset()
            self._advance()

    def _repeat(self) -> None:
        if self._pacer.is_canceled():
            self._announce()
            self._resume()

    def _advance(self) -> None:
        self._steps += 1
        self._announce(self._on_step)

    def _announce(self, between: Callable[[], None] = lambda: None) -> None:
        step = Clock(clock=time_message(self.now))
        self._publisher.publish(step)
        between()
        self._barrier.announce(step)
