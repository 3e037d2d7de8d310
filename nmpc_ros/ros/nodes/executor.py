"""An executor for one node, which does less on each wake than rclpy's.

rclpy's builds a new wait set and a task for every callback, and then wakes itself once more. Its
events executor is not in Humble. This one keeps its wait set, and calls timers and subscriptions
directly. Services, replies, actions and tasks are rare, and are left to a pass of rclpy's.
"""

from __future__ import annotations

import time
from collections.abc import Collection
from typing import Any

from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.waitable import NumberOfEntities

_LONGEST_WAIT = 100_000_000  # ns
_EVENT_PERIOD = 2.0  # s between looks at the QoS events, which only log a warning


class LightExecutor(SingleThreadedExecutor):
    def __init__(self, node: Node, unhurried: Collection[Any]) -> None:
        """The `unhurried` subscriptions wake nobody. They are emptied before any other callback."""
        super().__init__(context=node.context)
        self._node, self._unhurried = node, unhurried
        self._waiter = _Waiter(node, unhurried)
        self._next_full_pass = 0.0
        self.add_node(node)

    def create_task(self, *arguments: Any, **keywords: Any) -> Any:
        self._next_full_pass = 0.0
        return super().create_task(*arguments, **keywords)

    def turn(self) -> None:
        """Wait a short while for work, and do all that there is."""
        if self._waiter.made_for != _entities(self._node, self._unhurried):
            self._waiter = _Waiter(self._node, self._unhurried)
        waiter = self._waiter
        is_full = time.monotonic() >= self._next_full_pass or not waiter.wait()
        for subscription in waiter.unhurried:
            for _ in range(subscription.qos_profile.depth):
                if not _deliver(subscription):
                    break
        if is_full:
            self._pass_in_full()
            return
        for timer in waiter.ready("timer", waiter.timers):
            _ring(timer)
        for subscription in waiter.ready("subscription", waiter.subscriptions):
            _deliver(subscription)
        for guard in waiter.ready("guard_condition", waiter.guards):
            guard.callback()

    def _pass_in_full(self) -> None:
        self._next_full_pass = time.monotonic() + _EVENT_PERIOD
        while True:
            try:
                handler, _, _ = self.wait_for_ready_callbacks(timeout_sec=0)
            except TimeoutException:
                return
            handler()
            handler.result()  # raises what the callback raised


class _Waiter:
    """A wait set, for as long as the node keeps the same entities."""

    def __init__(self, node: Node, unhurried: Collection[Any]) -> None:
        self.made_for = _entities(node, unhurried)
        subscriptions, self.timers, self.guards, clients, services, waitables, _ = self.made_for
        self.unhurried = [each for each in subscriptions if each in unhurried]
        self.subscriptions = [each for each in subscriptions if each not in unhurried]
        self._actions = [each for each in waitables if not each.get_num_entities().num_events]
        own = map(len, (self.subscriptions, self.guards, self.timers, clients, services))
        count = sum((each.get_num_entities() for each in self._actions), NumberOfEntities(*own))
        self._set = rclpy_implementation.WaitSet(
            count.num_subscriptions,
            count.num_guard_conditions,
            count.num_timers,
            count.num_clients,
            count.num_services,
            0,
            node.context.handle,
        )
        self._additions = [
            (add, entity.handle)
            for add, entities in (
                (self._set.add_subscription, self.subscriptions),
                (self._set.add_timer, self.timers),
                (self._set.add_guard_condition, self.guards),
                (self._set.add_client, clients),
                (self._set.add_service, services),
            )
            for entity in entities
        ]

    def wait(self) -> bool:
        """Returns False if a request, a reply or an action needs rclpy's pass."""
        self._set.clear_entities()
        for add, handle in self._additions:
            add(handle)
        for action in self._actions:
            action.add_to_wait_set(self._set)
        self._set.wait(_LONGEST_WAIT)
        if any(map(self._set.get_ready_entities, ("service", "client"))) or any(
            action.is_ready(self._set) for action in self._actions
        ):
            for guard in self.ready("guard_condition", self.guards):
                guard.trigger()  # waiting has reset it
            return False
        return True

    def ready(self, kind: str, entities: list[Any]) -> list[Any]:
        return [each for index, each in enumerate(entities) if self._set.is_ready(kind, index)]


def _entities(node: Node, unhurried: Collection[Any]) -> tuple[Any, ...]:
    kinds = node.subscriptions, node.timers, node.guards, node.clients, node.services
    return *map(list, kinds), list(node.waitables), len(unhurried)


def _ring(timer: Any) -> None:
    try:
        with timer.handle:
            if not timer.handle.is_timer_ready():
                return
            timer.handle.call_timer()
    except InvalidHandle:  # an earlier callback has destroyed it
        return
    timer.callback()


def _deliver(subscription: Any) -> bool:
    """Returns whether there was a message."""
    try:
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    except InvalidHandle:
        return False
    if taken is not None:
        subscription.callback(taken[0])
    return taken is not None
