"""Keep worker threads off the caller's core.

Linux tends to wake a thread on the core that woke it, where it waits for the caller to finish.
"""

from __future__ import annotations

import ctypes
import os
import threading
from collections.abc import Callable, Iterable

from nmpc_ros.core.kernels.routine import Routine, python_routine

_ALLOWED = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()


def c_library_routine(name: str) -> Routine:
    """One that takes nothing and returns a C int. Where there is none, the process's id does."""
    library = ctypes.CDLL(None)
    function = getattr(library, name, library.getpid)
    return Routine(ctypes.cast(function, ctypes.c_void_p).value or 0, 0, library)


def move_workers(roll_call: Callable[[], Iterable[int]]) -> Routine:
    """`roll_call` returns the ids of the team's threads."""
    current_core = c_library_routine("sched_getcpu")

    def move() -> int:
        others = _ALLOWED - {current_core.run() & 0xFFFF}
        for thread in set(roll_call()) - {threading.get_native_id(), os.getpid()} if others else ():
            os.sched_setaffinity(thread, others)
        return 0

    return python_routine(move, 0)
