"""Fills tf2's buffer as its own listener does, but from raw messages that wake no node."""

from __future__ import annotations

from contextlib import suppress

from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage
from tf2_ros import Buffer

from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.cdr import Reader
from nmpc_ros.ros.nodes.base import BaseNode

_DEPTH, _AUTHORITY = 100, "default_authority"  # as tf2's listener has them
_STATIC = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class TfListener:
    def __init__(self, node: BaseNode) -> None:
        self._node, self.buffer = node, Buffer()
        self._transform = TransformStamped()  # the buffer copies it
        self._moving = node.create_subscription(TFMessage, "/tf", self._on_tf, _DEPTH, raw=True)
        self._static = node.create_subscription(TFMessage, "/tf_static", self._on_static, _STATIC)
        node.polled_subscriptions.add(self._moving)

    def close(self) -> None:
        for subscription in (self._moving, self._static):
            self._node.destroy_subscription(subscription)

    def _on_static(self, message: TFMessage) -> None:
        for transform in message.transforms:
            self.buffer.set_transform_static(transform, _AUTHORITY)

    def _on_tf(self, data: bytes) -> None:
        reader, stamped = Reader(data), self._transform
        stamp = stamped.header.stamp
        p, q = stamped.transform.translation, stamped.transform.rotation
        with suppress(InputError):  # whoever needs the frame reports that it is missing
            for _ in range(reader.count()):
                stamp.sec, stamp.nanosec = reader.numbers("i")[0], reader.count()
                stamped.header.frame_id, stamped.child_frame_id = reader.text(), reader.text()
                p.x, p.y, p.z, q.x, q.y, q.z, q.w = reader.numbers("d", 7)
                self.buffer.set_transform(stamped, _AUTHORITY)
