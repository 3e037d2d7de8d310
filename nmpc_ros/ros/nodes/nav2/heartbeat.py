"""Our end of the bond by which Nav2's lifecycle manager knows that the node is alive."""

from __future__ import annotations

from contextlib import ExitStack
from uuid import uuid4

from bond.msg import Status

from nmpc_ros.ros.nodes.base import STEADY, BaseNode
from nmpc_ros.ros.nodes.messages import header

_PERIOD, _TIMEOUT = 0.1, 4.0  # s, as Nav2's servers have them


class Heartbeat:
    """It beats on the thread that commands, so a hung controller breaks the bond as well."""

    def __init__(self, node: BaseNode) -> None:
        self._node, self._publisher = node, node.create_publisher(Status, "bond", 10)
        self._status = Status(
            id=node.get_name(), heartbeat_period=_PERIOD, heartbeat_timeout=_TIMEOUT
        )

    def beat_until(self, closed: ExitStack) -> None:
        self._status.instance_id = str(uuid4())
        timer = self._node.create_timer(_PERIOD, self._send, clock=STEADY)
        closed.callback(self._send, False)
        closed.callback(self._node.destroy_timer, timer)

    def _send(self, is_active: bool = True) -> None:
        self._status.header, self._status.active = header(self._node.now(), ""), is_active
        self._publisher.publish(self._status)
