"""Signals that end a node."""

from __future__ import annotations

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager


class Interrupt:
    """Ctrl-C or SIGTERM: shut down in order, or exit at once while no command is being sent."""

    requested = False
    _is_immediate = True

    @classmethod
    def install(cls) -> None:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, cls._handle)

    @classmethod
    @contextmanager
    def immediate_exit(cls, is_immediate: bool = True) -> Iterator[None]:
        before, cls._is_immediate = cls._is_immediate, is_immediate
        try:
            yield
        finally:
            cls._is_immediate = before

    @classmethod
    def _handle(cls, number: int, frame: object) -> None:
        if cls._is_immediate and not cls.requested:
            os._exit(0)
        cls.requested = True
        # `ros2 launch` repeats the terminal's signal, perhaps while Python is exiting.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
