"""The last seconds of all that a controller was told and did, in bounded memory."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field, replace
from typing import Any

from nmpc_ros.control.cycle import Cycle, Event
from nmpc_ros.core.checkpoint import Checkpoint
from nmpc_ros.io.flight.grids import GridChange
from nmpc_ros.io.messages.transform import Transform
from nmpc_ros.perception.occupancy import Occupancy
from nmpc_ros.perception.view import View

MOST_BYTES = 48_000_000
_SEGMENT = 3.0  # s; the tape is cut only between stretches
_STRETCHES = 8  # so many at least fit in the memory
_ITEM = 600  # bytes that Python takes for a small event, or for an obstacle
_MOST_LOOSE = 32  # events that wait for a cycle's end to be packed


Laser = tuple[str, Any, Transform]  # a topic, its LaserScan and its pose on the body


@dataclass
class Segment:
    """It begins after a command, and holds all that a replay from there needs."""

    start: float
    settings: Any
    checkpoint: Checkpoint
    view: View | None
    cycles: list[tuple[float, list[Event]]] = field(default_factory=list)
    size: int = 0


class RingBuffer:
    def __init__(self, controller: Cycle) -> None:
        self.controller, self._segments = controller, deque[Segment]()
        self.lasers: deque[Laser] = deque(maxlen=100)  # another thread may add to them
        self._view: View | None = None
        self._grid: Occupancy | None = None
        self._loose: list[Event] = []
        self._events: list[Event] = []
        self._now, self._size = -math.inf, 0
        controller.listener = self._hear

    @property
    def size(self) -> int:
        """In bytes, roughly."""
        return sum(segment.size for segment in self._segments)

    def copy(self) -> list[Segment]:
        """For another thread to read. It is empty until there has been a cycle to replay."""
        kept = [replace(segment, cycles=segment.cycles.copy()) for segment in self._segments]
        return kept if any(segment.cycles for segment in kept) else []

    def end_cycle(self, now: float, *, may_begin: bool = True) -> None:
        """Between each `command` and `prepare`. A controller that has failed begins no stretch."""
        segments, seconds = self._segments, self.controller.settings.flight_recorder.seconds
        self._loose += [("laser", self.lasers.popleft()) for _ in range(len(self.lasers))]
        self._pack()
        if self._has_gap or now < self._now or not seconds:
            segments.clear()
        if segments:
            segments[-1].cycles.append((now, self._events))
            segments[-1].size += self._size
        self._events, self._now, self._size = [], now, 0
        if seconds and may_begin and (not segments or self._is_full(segments[-1], now)):
            self._begin(now)
        while len(segments) > 1 and (now - segments[1].start >= seconds or self.size > MOST_BYTES):
            segments.popleft()

    @property
    def _has_gap(self) -> bool:
        """So much has come without a cycle that it is dropped."""
        return self._size > MOST_BYTES / _STRETCHES

    def _hear(self, event: Event) -> None:
        if self.controller.settings.flight_recorder.seconds:
            self._loose.append(event)
        if len(self._loose) >= _MOST_LOOSE:
            self._pack()

    def _pack(self) -> None:
        for event in self._loose:
            self._events.append(packed := self._packed(*event))
            self._size += _size(*packed)
        self._loose.clear()
        if self._has_gap:
            self._events.clear()

    def _is_full(self, segment: Segment, now: float) -> bool:
        """A search that is under way is not remembered, so it is given time to end."""
        share = max((now - segment.start) / _SEGMENT, segment.size * _STRETCHES / MOST_BYTES)
        return share >= (2 if self.controller.is_searching else 1)

    def _begin(self, now: float) -> None:
        controller, size = self.controller, 0 if self._grid is None else self._grid.cells.size
        self._segments.append(
            Segment(now, controller.settings, controller.checkpoint(), self._view, size=size)
        )

    def _packed(self, kind: str, value: Any) -> Event:
        if kind == "restart":
            self._view = self._grid = None
        if kind != "view":
            return kind, value
        self._view, old, self._grid = value, self._grid, value.grid
        if value.grid is None:
            return kind, value
        return kind, value._replace(grid=value.grid is old or GridChange.between(old, value.grid))


def _size(kind: str, value: Any) -> int:
    if kind == "view":
        cells = value.grid.values.nbytes * 3 // 2 if isinstance(value.grid, GridChange) else 0
        return _ITEM * (2 + len(value.obstacles)) + cells
    if kind == "laser":
        return 3 * _ITEM + 4 * (len(value[1].ranges) + len(value[1].intensities))
    if kind == "route":
        return _ITEM + 8 * 7 * len(value[0].points)
    if kind == "references":
        return _ITEM + sum(3 * int(trajectory[1].nbytes) for trajectory in value["courses"])
    return 8 * _ITEM if kind == "tune" else _ITEM
