"""Signals that end a node."""

from __future__ import annotations

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager


class Interrupt:
    """Ctrl-C or SIGTERM: wind down, or exit on the spot while nothing is at stake."""

    requested = False
    _at_once = True

    @classmethod
    def install(cls) -> None:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, cls._handle)

    @classmethod
    @contextmanager
    def exiting_at_once(cls, at_once: bool = True) -> Iterator[None]:
        before, cls._at_once = cls._at_once, at_once
        try:
            yield
        finally:
            cls._at_once = before

    @classmethod
    def _handle(cls, number: int, frame: object) -> None:
        if cls._at_once and not cls.requested:
            os._exit(0)
        cls.requested = True
        # `ros2 launch` repeats the terminal's signal, perhaps while Python is exiting.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
