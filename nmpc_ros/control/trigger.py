"""Decides which measurements start a control cycle."""

from __future__ import annotations

import math

_SILENT = 1.5  # periods, after which the timer must take over


class Trigger:
    """Fires on the measurement nearest each period's start, so a fast sensor keeps the rate."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._due = self._stamp = self._fired = -math.inf

    def fires(self, now: float, stamp: float, last_cycle: float) -> bool:
        interval, self._stamp = min(stamp - self._stamp, self._period), max(stamp, self._stamp)
        is_early = stamp < self._due - interval / 2 or 0 <= now - last_cycle < self._period / 4
        if interval <= 0 or is_early:
            return False
        is_in_step = stamp < self._due + self._period / 2
        self._due, self._fired = (self._due if is_in_step else stamp) + self._period, now
        return True

    def is_alive(self, now: float) -> bool:
        return 0 <= now - self._fired < _SILENT * self._period
