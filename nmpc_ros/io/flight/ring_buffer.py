"""The last seconds of a controller's inputs and commands, in bounded memory."""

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
_SEGMENT_SECONDS = 3.0  # s; old data is dropped a whole segment at a time
_LEAST_SEGMENTS = 8  # at least this many fit in MOST_BYTES
_ITEM_BYTES = 600  # bytes that Python takes for a small event, or for an obstacle
_MOST_PENDING = 32  # events that wait for a cycle's end to be packed


Laser = tuple[str, Any, Transform]  # a topic, its LaserScan and its pose on the body


@dataclass
class Segment:
    """A checkpoint taken after a command, and the cycles after it. A replay can start here."""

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
        self._pending: list[Event] = []
        self._events: list[Event] = []
        self._now, self._size = -math.inf, 0
        controller.listener = self._on_event

    @property
    def size(self) -> int:
        """In bytes, roughly."""
        return sum(segment.size for segment in self._segments)

    def copy(self) -> list[Segment]:
        """A snapshot for another thread. It is empty until there is a cycle to replay."""
        kept = [replace(segment, cycles=segment.cycles.copy()) for segment in self._segments]
        return kept if any(segment.cycles for segment in kept) else []

    def end_cycle(self, now: float, *, may_checkpoint: bool = True) -> None:
        """Call it between `command` and `prepare`. After an error, it must take no checkpoint."""
        segments, seconds = self._segments, self.controller.settings.flight_recorder.seconds
        self._pending += [("laser", self.lasers.popleft()) for _ in range(len(self.lasers))]
        self._pack()
        if self._has_gap or now < self._now or not seconds:
            segments.clear()
        if segments:
            segments[-1].cycles.append((now, self._events))
            segments[-1].size += self._size
        self._events, self._now, self._size = [], now, 0
        if seconds and may_checkpoint and (not segments or self._is_full(segments[-1], now)):
            self._start_segment(now)
        while len(segments) > 1 and (now - segments[1].start >= seconds or self.size > MOST_BYTES):
            segments.popleft()

    @property
    def _has_gap(self) -> bool:
        """Whether so many events have come without a cycle that they are dropped."""
        return self._size > MOST_BYTES / _LEAST_SEGMENTS

    def _on_event(self, event: Event) -> None:
        if self.controller.settings.flight_recorder.seconds:
            self._pending.append(event)
        if len(self._pending) >= _MOST_PENDING:
            self._pack()

    def _pack(self) -> None:
        for event in self._pending:
            self._events.append(packed := self._packed(*event))
            self._size += _size(*packed)
        self._pending.clear()
        if self._has_gap:
            self._events.clear()

    def _is_full(self, segment: Segment, now: float) -> bool:
        """A checkpoint cannot hold a path search in progress, so the search gets time to end."""
        share = max(
            (now - segment.start) / _SEGMENT_SECONDS, segment.size * _LEAST_SEGMENTS / MOST_BYTES
        )
        return share >= (2 if self.controller.is_searching else 1)

    def _start_segment(self, now: float) -> None:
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
        return _ITEM_BYTES * (2 + len(value.obstacles)) + cells
    if kind == "laser":
        return 3 * _ITEM_BYTES + 4 * (len(value[1].ranges) + len(value[1].intensities))
    if kind == "route":
        return _ITEM_BYTES + 8 * 7 * len(value[0].points)
    if kind == "references":
        return _ITEM_BYTES + sum(3 * int(trajectory[1].nbytes) for trajectory in value["courses"])
    return 8 * _ITEM_BYTES if kind == "tune" else _ITEM_BYTES
