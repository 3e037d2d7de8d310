"""A watchdog for each sensor or map topic, which names the topic when it fails."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass
class _Watch:
    kind: str
    heard: float = -math.inf  # when its last good message arrived
    stamp: float = -math.inf  # that message's stamp
    refusal: str = ""  # why a later message was rejected


class Watchdogs:
    def __init__(self) -> None:
        self._watches: dict[str, _Watch] = {}

    @property
    def has_range_sensor(self) -> bool:
        return any(watch.kind in ("scan", "cloud") for watch in self._watches.values())

    def expect(self, source: str, kind: str) -> None:
        """From now on, silence from this source is a fault."""
        self._watches.setdefault(source, _Watch(kind))

    def is_new(self, source: str, stamp: float) -> bool:
        return stamp > self._watches[source].stamp

    def hear(self, source: str, stamp: float, now: float) -> None:
        self._watches[source] = _Watch(self._watches[source].kind, now, stamp)

    def refuse(self, source: str, cause: str) -> None:
        self._watches[source].refusal = cause

    def rewind(self, lasting: str) -> None:
        """After a clock jump, forget every source that is not of the `lasting` kind."""
        for source, watch in self._watches.items():
            if watch.kind != lasting:
                self._watches[source] = _Watch(watch.kind)

    def fault(self, now: float, timeouts: Mapping[str, float]) -> str:
        """The first fault, or an empty string. A kind without a timeout never goes stale."""
        for source, watch in self._watches.items():
            age, timeout = now - watch.heard, timeouts.get(watch.kind)
            if watch.refusal and (not timeout or age > timeout):
                return f"{source}: {watch.refusal}"
            if age == math.inf:
                return f"nothing usable has arrived on {source}"
            if timeout and age > timeout:
                which = "" if source == watch.kind else f" on {source}"
                return f"the last {watch.kind}{which} is {age:.2f} s old"
        return ""
