"""Linux's parent-death signal, so that a controller cannot drive on after its launcher has died.

Run as `parent_death.py LAUNCHER_PID PROGRAM…`, it sets the signal and executes the program. It
imports only the standard library.
"""

from __future__ import annotations

import ctypes
import os
import signal
import sys

_PR_SET_PDEATHSIG = 1


def end_with(launcher: int) -> None:
    """Have SIGTERM sent to this process when its parent, which has this id, ends. Linux only."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
    if os.getppid() != launcher:  # it has ended already
        os._exit(1)


def parent_death_prefix() -> list[str]:
    """The words to put before a command that must end when this process does."""
    return [sys.executable, "-I", "-S", __file__, str(os.getpid())]


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGPIPE):  # as they were before Python took them
        signal.signal(number, signal.SIG_DFL)
    end_with(int(sys.argv[1]))
    os.execvp(sys.argv[2], sys.argv[2:])
