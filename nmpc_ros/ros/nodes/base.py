"""What all the nodes share: the spin loop, the log and the clock."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import cached_property
from typing import Any
from weakref import WeakSet

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from nmpc_ros.ros.nodes.executor import LightExecutor
from nmpc_ros.ros.nodes.interrupt import Interrupt
from nmpc_ros.ros.nodes.lockstep import ClockHold
from nmpc_ros.ros.nodes.rclpy_internals import clock_seconds

# A best-effort subscriber connects to reliable publishers as well.
ANY_PUBLISHER = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
STEADY = Clock(clock_type=ClockType.STEADY_TIME)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
IDLE_REPUBLISH_PERIOD = 1.0  # s, so that a late subscriber to a latched topic gets fresh data


class BaseNode(Node):
    exit_status: int | None = None  # set it to end the process
    always_holds_clock = True  # the simulator's clock waits for it from its start to its end

    @cached_property
    def polled_subscriptions(self) -> WeakSet[Any]:
        """Subscriptions that do not wake the node. They are read when something else does."""
        return WeakSet()

    @property
    def uses_sim_time(self) -> bool:
        return bool(self.get_parameter("use_sim_time").value)

    def now(self) -> float:
        return clock_seconds(self.get_clock())

    def log_error(self, error: object) -> None:
        self.get_logger().error(str(error), throttle_duration_sec=2.0)

    def start(self) -> None:
        """Runs once, before the first callback."""

    def finish(self) -> None:
        """Runs once at the end, however it comes, while messages can still be sent."""


class _ToRosLog(logging.Handler):
    def __init__(self, logger: Any) -> None:
        super().__init__()
        self._logger = logger

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self._logger.warning(record.getMessage())
        else:
            self._logger.info(record.getMessage())


def serve(node: BaseNode, is_interrupted: Callable[[], bool]) -> None:
    """Starts, spins and destroys the node, on the calling thread."""
    executor = LightExecutor(node, node.polled_subscriptions)
    try:
        node.start()
        if node.always_holds_clock and node.uses_sim_time:
            ClockHold(node)
        while not is_interrupted() and node.exit_status is None:
            executor.spin_some()
    finally:
        node.finish()
        executor.shutdown()
        node.destroy_node()


def spin(make_node: Callable[[list[str]], BaseNode]) -> int:
    # rclpy's own signal handler would close the context before a stop command could go out.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = make_node(remove_ros_args()[1:])
        log = logging.getLogger("nmpc_ros")
        log.addHandler(_ToRosLog(node.get_logger()))
        log.setLevel(logging.INFO)
        with Interrupt.immediate_exit(False):
            serve(node, lambda: Interrupt.requested)
        return node.exit_status or 0
    finally:
        rclpy.shutdown()
