"""When the tape is saved, and the thread that saves it."""

from __future__ import annotations

import logging
import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import Thread
from typing import Any

from nmpc_ros.control.cycle import Cycle
from nmpc_ros.control.safety import YIELDING
from nmpc_ros.core.errors import InputError
from nmpc_ros.io.flight.archive import archive_folder, new_bag, write_bag
from nmpc_ros.io.flight.ring_buffer import RingBuffer
from nmpc_ros.io.flight.topics import Flight
from nmpc_ros.navigation.mode import Mode

_FAULTS = Mode.STOPPED, Mode.STALLED, Mode.MISSED
_AFTERMATH = 1.0  # s that a recording goes on after its fault
_APART = 0.5  # of the tape's length, between two that nobody asked for; so they overlap
_BREATH = 2e-4  # s after each message, in which the cycle can have the interpreter
_log = logging.getLogger(__name__)


class FlightRecorder:
    def __init__(self, controller: Cycle, name: str) -> None:
        self.ring_buffer, self._controller, self._name = RingBuffer(controller), controller, name
        self.obstacle_settings: Callable[[], Any] = lambda: None  # if `ring_buffer` gets its lasers
        self._was_faulty, self._fault = False, ("", "")  # a label and a cause, not saved yet
        self._due, self._saved_at = math.inf, -math.inf
        self._writer = Thread()
        self._is_awaited = False

    def after_command(self, now: float) -> None:
        self.ring_buffer.end_cycle(now)
        controller = self._controller
        is_faulty = controller.mode in _FAULTS and controller.reason != YIELDING  # that is routine
        if is_faulty and not self._was_faulty:
            self.note_fault(now, controller.mode.value, controller.health.headline)
        self._was_faulty = is_faulty
        self.save_if_due(now)

    def note_error(self, now: float, cause: str) -> None:
        """In a cycle. Its inputs are kept, and the cycle is marked so that a replay tries it."""
        self._controller.listener(("cycle", (now, None, "error", cause, 0.0)))
        self.ring_buffer.end_cycle(now, may_begin=False)
        self.note_fault(now, "error", cause)

    def note_fault(self, now: float, label: str, cause: str) -> None:
        seconds = self._controller.settings.flight_recorder.seconds
        if seconds and self._due == math.inf:
            waited = self._saved_at + _APART * seconds if self._saved_at <= now else -math.inf
            self._fault, self._due = (label, cause), max(now + min(_AFTERMATH, seconds / 2), waited)

    def save_if_due(self, now: float) -> None:
        if self._due < math.inf and now >= self._due and not self._writer.is_alive():
            self._due, self._saved_at = math.inf, now
            try:
                self.save(*self._fault)
            except InputError as error:
                _log.warning("no flight recording: %s", error)

    def save(self, label: str, cause: str) -> Path:
        """Returns at once, with the folder that will hold the bag."""
        settings = self._controller.settings.flight_recorder
        if not settings.seconds:
            raise InputError("flight_recorder.seconds is 0")
        if self._writer.is_alive():
            raise InputError("the last one is still being written")
        if not (segments := self.ring_buffer.copy()):
            raise InputError("the controller has not run yet")
        flight = Flight(segments, self._controller.system, cause, self.obstacle_settings())
        bag = new_bag(archive_folder(settings.folder), f"{self._name}-{label}")
        self._writer = Thread(target=self._write, args=(bag, flight, 1e6 * settings.disk))
        self._writer.start()
        return bag

    def finish(self) -> None:
        """Save a fault that is still waiting for its time, and wait until all is written."""
        self._is_awaited = True
        for _ in range(2):
            if self._writer.is_alive():
                self._writer.join()
            self.save_if_due(self._due)
        self._is_awaited = False

    def _write(self, bag: Path, flight: Flight, cap: float) -> None:
        with suppress(AttributeError, OSError):  # it has inherited the cycle's priority
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        try:
            write_bag(bag, flight, cap, lambda: None if self._is_awaited else time.sleep(_BREATH))
        except InputError as error:
            _log.warning("no flight recording: %s", error)
        else:
            _log.info("flight recording: nmpc replay %s", bag)
