"""Statuses on /diagnostics, written and read back."""

from __future__ import annotations

from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from nmpc_ros.ros.nodes.base import BaseNode
from nmpc_ros.ros.nodes.messages import time_message

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


def status_name(namespace: str, node: str) -> str:
    return f"{namespace}/{node}".lstrip("/")


class Diagnostics:
    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._name = status_name(node.get_namespace(), node.get_name())
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 20)
        self._status = DiagnosticStatus(name=self._name, hardware_id="nmpc")
        self._message = DiagnosticArray(status=[self._status])
        self._pairs: dict[str, KeyValue] = {}  # making messages costs far more than filling them

    @property
    def has_subscribers(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def publish(self, level: bytes, message: str, values: Mapping[str, object]) -> None:
        if values.keys() != self._pairs.keys():
            self._pairs = {key: KeyValue(key=key) for key in values}
            self._status.values = list(self._pairs.values())
        for key, value in values.items():
            self._pairs[key].value = str(value)
        self._status.level, self._status.message = level, message
        self._message.header.stamp = time_message(self._node.now())
        self._publisher.publish(self._message)


def values_of(message: DiagnosticArray, name: str) -> dict[str, str]:
    """The values of the status called `name`, or none if the message lacks it."""
    return {
        pair.key: pair.value
        for status in message.status
        if status.name == name
        for pair in status.values
    }
