"""The robot, the Nav2 stack and an operator node that sends goals, on the caller's thread."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import rclpy
from geometry_msgs.msg import PoseStamped
from nav2_msgs.action import NavigateToPose
from nav2_msgs.srv import ClearEntireCostmap
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions

from benchmarks.nav2.parameters import Parameters
from benchmarks.nav2.plant import Disc, World
from benchmarks.nav2.robot import POSTDATED, Robot, quaternion
from benchmarks.nav2.stack import Stack

_TIMEOUT = 600.0  # s; it only catches a hang, and allows for a first compilation
# The behaviour tree's feedback comes at 100 Hz, and reading it all would take
# time from the controller.
_OPERATOR_PERIOD = 0.1  # s


class ActionGoal:
    """A goal that an action server has accepted."""

    def __init__(self, handle: Any) -> None:
        self.cancel = handle.cancel_goal_async
        self._answer = handle.get_result_async()

    def is_over(self) -> bool:
        return bool(self._answer.done())

    @property
    def outcome(self) -> str:
        names = {4: "succeeded", 5: "cancelled", 6: "aborted"}
        return names[self._answer.result().status] if self.is_over() else "running"

    @property
    def result(self) -> Any:
        return self._answer.result().result


class Rig:
    def __init__(self, context: Any, stack: Stack, field_of_view: float) -> None:
        self.stack = stack
        self._body, self.operator = (
            rclpy.create_node(n, context=context) for n in ("base", "user")
        )
        self.robot = Robot(self._body, field_of_view)
        self.plant = self.robot.plant
        self._robot_executor, self._operator_executor = (
            SingleThreadedExecutor(context=context) for _ in "ab"
        )
        self._robot_executor.add_node(self._body)
        self._operator_executor.add_node(self.operator)
        self._body.create_timer(_OPERATOR_PERIOD, self._spin_operator)
        self._clients: dict[str, Any] = {}

    def until(self, condition: Callable[[], object], seconds: float = _TIMEOUT) -> None:
        end = time.monotonic() + seconds
        while not condition():
            if self.stack.has_ended or time.monotonic() > end:
                what = "The launch ended" if self.stack.has_ended else f"Not within {seconds} s"
                raise RuntimeError(f"{what}. Its log ends:\n{self.stack.log.read_text()[-4000:]}")
            self._robot_executor.spin_once(timeout_sec=0.1)

    def pause(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    def call(self, kind: Any, name: str, request: Any = None) -> Any:
        if name not in self._clients:
            self._clients[name] = self.operator.create_client(kind, name)
        self.until(self._clients[name].service_is_ready)
        return self._wait_for(self._clients[name].call_async(request or kind.Request()))

    def order(self, kind: Any, name: str, goal: Any) -> ActionGoal:
        if name not in self._clients:
            self._clients[name] = ActionClient(
                self.operator, kind, name, feedback_sub_qos_profile=QoSProfile(depth=1)
            )
        self.until(self._clients[name].server_is_ready)
        handle = self._wait_for(self._clients[name].send_goal_async(goal))
        if not handle.accepted:
            raise RuntimeError(f"{name} refused a goal")
        return ActionGoal(handle)

    def navigate(self, place: complex, yaw: float = 0.0) -> ActionGoal:
        goal = NavigateToPose.Goal(pose=pose_on_map(place, yaw))
        return self.order(NavigateToPose, "navigate_to_pose", goal)

    def begin(self, discs: list[Disc], place: complex, yaw: float) -> None:
        """Move the robot into a new world, which stands still for now, and clear the costmaps."""
        self.until(lambda: self.plant.is_at_rest)
        self.plant.world = World([Disc(disc.place, disc.radius) for disc in discs])
        self.plant.carry_to(place, yaw)
        self.pause(POSTDATED + 0.2)  # for the old world's scans and transforms to pass
        for costmap in ("local_costmap", "global_costmap"):
            self.call(ClearEntireCostmap, f"{costmap}/clear_entirely_{costmap}")
        self.pause(0.5)

    def close(self) -> None:
        self._robot_executor.shutdown()
        self._operator_executor.shutdown()
        for client in self._clients.values():
            if isinstance(client, ActionClient):
                client.destroy()
        self._body.destroy_node()
        self.operator.destroy_node()

    def _wait_for(self, future: Any) -> Any:
        self.until(future.done)
        return future.result()

    def _spin_operator(self) -> None:
        for _ in range(5):
            with suppress(TimeoutException):
                handler, _, _ = self._operator_executor.wait_for_ready_callbacks(timeout_sec=0)
                handler()
                handler.result()  # raises what the callback raised


@contextmanager
def running(
    launch: tuple[str, str],
    parameters: Parameters,
    folder: Path,
    field_of_view: float,
    known: tuple[complex, complex, list[Disc]],
) -> Iterator[Rig]:
    """With every node active. `known` is the map: two opposite corners, and what is on it."""
    with ExitStack() as later:
        context = rclpy.Context()
        rclpy.init(context=context, signal_handler_options=SignalHandlerOptions.NO)
        later.callback(rclpy.shutdown, context=context)
        stack = Stack(launch, parameters, folder)
        later.callback(stack.close)
        rig = Rig(context, stack, field_of_view)
        later.callback(rig.close)
        rig.robot.send_map(*known)
        end = time.monotonic() + _TIMEOUT
        # Asking the manager's service while it starts the nodes may go unanswered.
        while "Managed nodes are active" not in (log := stack.log.read_text()):
            if "Aborting bringup" in log or "has died" in log or time.monotonic() > end:
                raise RuntimeError(f"Nav2 did not start. Its log ends:\n{log[-4000:]}")
            rig.pause(0.25)
        yield rig


def pose_on_map(place: complex, yaw: float = 0.0) -> Any:
    message = PoseStamped()
    message.header.frame_id, message.pose.orientation = "map", quaternion(yaw)
    message.pose.position.x, message.pose.position.y = float(place.real), float(place.imag)
    return message
