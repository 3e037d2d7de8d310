"""Every use of rclpy's private parts, and the check that they are those of a tested version.

To support another distribution, run test/ros on it and add it to `TESTED`.
"""

from __future__ import annotations

import ctypes
import logging
from collections.abc import Callable, Sequence
from importlib import metadata
from types import SimpleNamespace
from typing import Any

import numpy as np

from nmpc_ros.core.errors import InputError

# A distribution keeps rclpy's major and minor version through all its patch releases.
TESTED = {"3.3": "Humble", "7.1": "Jazzy", "9.1": "Kilted", "10.0": "Lyrical"}


def require_tested_version() -> None:
    try:
        version = metadata.version("rclpy")
    except metadata.PackageNotFoundError:  # such as a source tree on PYTHONPATH
        logging.getLogger(__name__).warning("cannot tell whether this rclpy is a tested version")
        return
    if ".".join(version.split(".")[:2]) not in TESTED:
        choices = ", ".join(f"{name} (rclpy {series})" for series, name in TESTED.items())
        raise InputError(
            f"rclpy {version} is not supported, since nmpc_ros uses parts of it that change "
            f"between distributions. Source one of these: {choices}"
        )


require_tested_version()  # first, since another version may lack what is imported below

from lifecycle_msgs.srv import ChangeState  # noqa: E402
from rclpy.action import ActionServer  # noqa: E402
from rclpy.exceptions import InvalidHandle  # noqa: E402
from rclpy.executors import TimeoutException  # noqa: E402
from rclpy.impl.implementation_singleton import rclpy_implementation  # noqa: E402
from rclpy.serialization import serialize_message  # noqa: E402
from rclpy.type_support import check_for_type_support  # noqa: E402
from rclpy.waitable import NumberOfEntities  # noqa: E402
from unique_identifier_msgs.msg import UUID  # noqa: E402

_POINTER, _OBJECT = ctypes.c_void_p, ctypes.py_object
_new_capsule = ctypes.PYFUNCTYPE(_OBJECT, _POINTER, _POINTER, _POINTER)(
    ("PyCapsule_New", ctypes.pythonapi)
)
_GOAL_ID = slice(4, 20)  # after the encoding's header
GOAL_START = _GOAL_ID.stop
_RESULT_TASKS = 2  # the executor runs this many tasks to send an action's result


def clock_seconds(clock: Any) -> float:
    """Faster than `clock.now()`, which builds a Time."""
    return float(clock.handle.get_now().nanoseconds * 1e-9)


class WaitSet:
    """An rcl wait set that is built once and used for many waits."""

    def __init__(self, node: Any, subscriptions: Sequence[Any]) -> None:
        """It waits for these subscriptions, and for all else that the node has now."""
        timers, guards = list(node.timers), list(node.guards)
        clients, services = list(node.clients), list(node.services)
        self._entities = {"subscription": subscriptions, "timer": timers, "guard_condition": guards}
        self._actions = [each for each in node.waitables if not each.get_num_entities().num_events]
        own = map(len, (subscriptions, guards, timers, clients, services))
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
                (self._set.add_subscription, subscriptions),
                (self._set.add_timer, timers),
                (self._set.add_guard_condition, guards),
                (self._set.add_client, clients),
                (self._set.add_service, services),
            )
            for entity in entities
        ]

    def wait(self, nanoseconds: int) -> bool:
        """Returns False if a service, a client or an action is ready, which rclpy must handle."""
        self._set.clear_entities()
        for add, handle in self._additions:
            add(handle)
        for action in self._actions:
            action.add_to_wait_set(self._set)
        self._set.wait(nanoseconds)
        if any(map(self._set.get_ready_entities, ("service", "client"))) or any(
            action.is_ready(self._set) for action in self._actions
        ):
            for guard in self._ready("guard_condition"):
                guard.trigger()  # the wait has reset it, and rclpy must still see it
            return False
        return True

    def run_ready(self) -> None:
        """Calls the timers, subscriptions and guard conditions that the last wait found ready."""
        for timer in self._ready("timer"):
            _call_timer(timer)
        for subscription in self._ready("subscription"):
            deliver_message(subscription)
        for guard in self._ready("guard_condition"):
            guard.callback()

    def _ready(self, kind: str) -> list[Any]:
        entities = enumerate(self._entities[kind])
        return [each for index, each in entities if self._set.is_ready(kind, index)]


def _call_timer(timer: Any) -> None:
    try:
        with timer.handle:
            if not timer.handle.is_timer_ready():
                return
            timer.handle.call_timer()
    except InvalidHandle:  # an earlier callback has destroyed it
        return
    timer.callback()


def deliver_message(subscription: Any) -> bool:
    """Passes the next message to the callback. Returns whether there was one."""
    try:
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    except InvalidHandle:
        return False
    if taken is not None:
        subscription.callback(taken[0])
    return taken is not None


def run_ready_callbacks(executor: Any) -> None:
    """Has rclpy's own executor run all that is ready, without waiting."""
    while True:
        try:
            handler, _, _ = executor.wait_for_ready_callbacks(timeout_sec=0)
        except TimeoutException:
            return
        handler()
        handler.result()  # raises what the callback raised


def refuse_invalid_transitions(node: Any) -> None:
    """Before Kilted, a request for an invalid transition by its id raises and ends the node."""
    service = next(s for s in node.services if s.srv_type is ChangeState)
    change_state = service.callback

    def checked(request: Any, response: Any) -> Any:
        wanted, possible = request.transition, node._state_machine.available_transitions
        if wanted.label or any(wanted.id == transition[0] for transition in possible):
            return change_state(request, response)
        state = node._state_machine.current_state[1]
        node.get_logger().warning(f"refused: no transition {wanted.id} leads from {state}")
        return response

    service.callback = checked


def destroy_state_machine(node: Any) -> None:
    """rclpy does not, so the node and its DDS participant would live on until collected."""
    node._state_machine.destroy_when_not_in_use()


class RawActionServer(ActionServer):
    """An action server whose goals arrive serialised, and whose results are sent by a call.

    A goal handle's `request` is the serialised request, with the goal at GOAL_START. There is no
    execute callback, since a task that waited for the goal's end would keep the executor awake.
    """

    def __init__(self, node: Any, action: Any, name: str, **options: Any) -> None:
        super().__init__(node, _with_raw_goals(action), name, lambda _: None, **options)

    def notify_execute(self, goal: Any, callback: Any) -> None:
        pass

    def send_result(self, goal: Any, result: Any) -> None:
        super().notify_execute(goal, lambda _: result)


def flush_action_result(executor: Any) -> None:
    """Gets a result out that was sent just before the node ends."""
    for _ in range(_RESULT_TASKS):
        executor.spin_once(timeout_sec=0)


def _with_raw_goals(action: Any) -> type:
    """rclpy builds seven objects for each pose of a path, which would delay commands.

    It has no raw action server. But it finds a type's converters as attributes of the class, so
    the subclasses made here give it one that serialises the received message instead.
    """
    request, received = action.Impl.SendGoalService.Request, [0]
    check_for_type_support(action)
    check_for_type_support(request)
    borrowed = _with_converters(
        request,
        _CREATE_ROS_MESSAGE=ctypes.PYFUNCTYPE(_POINTER)(lambda: received[0]),
        _CONVERT_FROM_PY=ctypes.PYFUNCTYPE(ctypes.c_bool, _POINTER, _POINTER)(lambda *_: True),
        _DESTROY_ROS_MESSAGE=ctypes.PYFUNCTYPE(None, _POINTER)(lambda _: None),
    )()

    def convert(message: int) -> SimpleNamespace:
        received[0] = message
        data = serialize_message(borrowed)
        goal_id = UUID(uuid=np.frombuffer(data[_GOAL_ID], np.uint8).copy())
        return SimpleNamespace(goal_id=goal_id, goal=data)

    raw = _with_converters(request, _CONVERT_TO_PY=ctypes.PYFUNCTYPE(_OBJECT, _POINTER)(convert))
    service = SimpleNamespace(Request=raw, Response=action.Impl.SendGoalService.Response)
    inner = type("Impl", (action.Impl,), {"SendGoalService": service})
    return type(action)(action.__name__, (action,), {"Impl": inner})  # type: ignore[no-any-return]


def _with_converters(message: type, **functions: Callable[..., Any]) -> Any:
    capsules = {
        name: _new_capsule(ctypes.cast(function, _POINTER), None, None)  # type: ignore[arg-type]
        for name, function in functions.items()
    }
    metaclass = type("Metaclass", (type(message),), {**capsules, "keeps_alive": functions})
    return metaclass(message.__name__, (message,), {})
