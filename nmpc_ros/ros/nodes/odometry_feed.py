"""The subscription to `odom`, which reads raw messages and need not wake the node for each."""

from __future__ import annotations

from collections.abc import Callable

from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.qos import QoSProfile, ReliabilityPolicy

from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.cdr import Reader
from nmpc_ros.io.messages.fields import odometry_of, require_frame
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.ros.nodes.base import NEWEST, BaseNode

_BACKLOG = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
_POSE, _COVARIANCE, _TWIST = 7, 36, 6  # numbers


class OdometryFeed:
    def __init__(
        self,
        node: BaseNode,
        frame: str,
        take: Callable[[Odometry, str], None],
        refuse: Callable[[InputError], None] = lambda _: None,
        wakes_node: bool = False,
    ) -> None:
        """`take` also gets the child frame. With `wakes_node`, only the newest message is kept."""
        self._node, self._frame, self._take, self._refuse = node, frame, take, refuse
        self.subscription = node.create_subscription(
            OdometryMessage, "odom", self._on_message, NEWEST if wakes_node else _BACKLOG, raw=True
        )
        if not wakes_node:
            node.polled_subscriptions.add(self.subscription)

    def _on_message(self, data: bytes) -> None:
        try:
            reader = Reader(data, what="odom")
            (stamp, frame), body = reader.header(), reader.text()
            require_frame("odom", frame, self._frame)
            if not stamp:  # it is stamped on arrival, so later ones must be read at once
                self._node.polled_subscriptions.discard(self.subscription)
            numbers = reader.numbers("d", _POSE + _COVARIANCE + _TWIST)
            odometry = odometry_of(stamp or self._node.now(), numbers[:_POSE], numbers[-_TWIST:])
            self._take(odometry, body)
        except InputError as error:
            self._refuse(error)
