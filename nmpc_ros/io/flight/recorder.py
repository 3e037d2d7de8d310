"""Decides when the ring buffer is saved, and saves it in a thread."""

from __future__ import annotations

import logging
import math
import os
import shlex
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
_POST_TRIGGER = 1.0  # s that a recording goes on after its fault
_SPACING = 0.5  # of the buffer's length, between automatic saves, so that they overlap
_PAUSE = 2e-4  # s after each message, so that the control cycle can take the GIL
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
        # A stop to give way is routine.
        is_faulty = controller.mode in _FAULTS and controller.reason != YIELDING
        if is_faulty and not self._was_faulty:
            self.note_fault(now, controller.mode.value, controller.health.headline)
        self._was_faulty = is_faulty
        self.save_if_due(now)

    def note_error(self, now: float, cause: str) -> None:
        """A cycle has raised. Keep its inputs, and mark it so that a replay runs it."""
        self._controller.listener(("cycle", (now, None, "error", cause, 0.0)))
        self.ring_buffer.end_cycle(now, may_checkpoint=False)
        self.note_fault(now, "error", cause)

    def note_fault(self, now: float, label: str, cause: str) -> None:
        seconds = self._controller.settings.flight_recorder.seconds
        if seconds and self._due == math.inf:
            waited = self._saved_at + _SPACING * seconds if self._saved_at <= now else -math.inf
            self._fault, self._due = (
                (label, cause),
                max(now + min(_POST_TRIGGER, seconds / 2), waited),
            )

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
            raise InputError("the last recording is still being written")
        if not (segments := self.ring_buffer.copy()):
            raise InputError("the controller has not run yet")
        flight = Flight(segments, self._controller.system, cause, self.obstacle_settings())
        bag = new_bag(archive_folder(settings.folder), f"{self._name}-{label}")
        self._writer = Thread(target=self._write, args=(bag, flight, 1e6 * settings.disk))
        self._writer.start()
        return bag

    def finish(self) -> None:
        """Save a fault that is not due yet, and wait until all is written."""
        self._is_awaited = True
        for _ in range(2):
            if self._writer.is_alive():
                self._writer.join()
            self.save_if_due(self._due)
        self._is_awaited = False

    def _write(self, bag: Path, flight: Flight, cap: float) -> None:
        with suppress(AttributeError, OSError):  # drop the priority inherited from the cycle
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        try:
            write_bag(bag, flight, cap, lambda: None if self._is_awaited else time.sleep(_PAUSE))
        except InputError as error:
            _log.warning("no flight recording: %s", error)
        else:
            _log.info("flight recording: %s", _replay_command(bag, flight))


def _replay_command(bag: Path, flight: Flight) -> str:
    """A replay runs no Python file that only the bag names, so the command must name it."""
    words = ["nmpc", "replay", str(bag)]
    file, _, function = flight.segments[0].settings.robot.rpartition(":")
    if file:
        words += ["--set", f"robot={Path(file).expanduser().absolute()}:{function}"]
    return shlex.join(words)
