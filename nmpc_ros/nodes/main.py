"""The nodes' entry points. Each takes over Ctrl-C before it imports anything slow."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from nmpc_ros.errors import InputError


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


def run(module: str) -> int:
    Interrupt.install()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from nmpc_ros.nodes.base import spin

    try:
        return spin(import_module(f"nmpc_ros.nodes.{module}").make_node)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


def controller() -> int:
    return run("controller")


def obstacles() -> int:
    return run("obstacles")


def simulator() -> int:
    return run("simulator")


def recorder() -> int:
    return run("recorder")


def adapter() -> int:
    return run("adapter")


def body() -> int:
    return run("body")
