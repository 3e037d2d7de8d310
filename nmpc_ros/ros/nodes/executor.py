"""An executor for one node, which does less on each wake-up than rclpy's.

rclpy's builds a new wait set and a task for every callback, and then wakes itself once more. Its
events executor is not in Humble. This one keeps its wait set, and calls timers and subscriptions
directly. Services, clients, actions and tasks are rare, and are left to rclpy's.
"""

from __future__ import annotations

import time
from collections.abc import Collection
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from nmpc_ros.ros.nodes.rclpy_internals import WaitSet, deliver_message, run_ready_callbacks

_MAX_WAIT = 100_000_000  # ns
_EVENT_PERIOD = 2.0  # s between checks for QoS events, which only log a warning


class LightExecutor(SingleThreadedExecutor):
    def __init__(self, node: Node, polled: Collection[Any]) -> None:
        """The `polled` subscriptions do not wake it. They are drained before any other callback."""
        super().__init__(context=node.context)
        self._node, self._polled = node, polled
        self._next_full_pass = 0.0
        self._build_wait_set()
        self.add_node(node)

    def create_task(self, *arguments: Any, **keywords: Any) -> Any:
        self._next_full_pass = 0.0
        return super().create_task(*arguments, **keywords)

    def spin_some(self) -> None:
        """Waits a short while for work, and does all that is ready."""
        if self._built_for != self._entities():
            self._build_wait_set()
        is_full = time.monotonic() >= self._next_full_pass or not self._wait_set.wait(_MAX_WAIT)
        for subscription in self._to_drain:
            for _ in range(subscription.qos_profile.depth):
                if not deliver_message(subscription):
                    break
        if is_full:
            self._next_full_pass = time.monotonic() + _EVENT_PERIOD
            run_ready_callbacks(self)
        else:
            self._wait_set.run_ready()

    def _build_wait_set(self) -> None:
        self._built_for = self._entities()
        subscriptions = self._built_for[0]
        self._to_drain = [each for each in subscriptions if each in self._polled]
        self._wait_set = WaitSet(self._node, [s for s in subscriptions if s not in self._polled])

    def _entities(self) -> tuple[Any, ...]:
        node = self._node
        groups = node.subscriptions, node.timers, node.guards, node.clients, node.services
        return *map(list, groups), list(node.waitables), len(self._polled)
