"""A routine: machine code bound to the data that it works on.

Every routine has the C signature `int64 f(data, first, last)`, whether numba compiled it from a
loop or it was emitted from an expression graph. Solvers reach models, integrators and QP methods
through routines alone, so their loops are compiled once and serve every problem.
"""

from __future__ import annotations

import ctypes
import logging
from collections.abc import Callable
from typing import Any

from nmpc_ros.core.kernels.entry import python_entry

_C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)


class Routine:
    def __init__(self, code: int, data: int, owner: Any) -> None:
        """`code` and `data` are addresses; `owner` keeps what they point to alive."""
        self.code = code
        self.data = data
        self.owner = owner
        # Works on stages `first` to `last - 1` and returns a status. Compiled code calls it too.
        self.run: Callable[..., int] = python_entry(code, data)


def python_routine(function: Callable[[], int], failure: int) -> Routine:
    """A Python function for compiled code to call. If it raises, the status is `failure`."""

    def guarded(data: int, first: int, last: int) -> int:
        try:
            return int(function())
        except Exception:  # ctypes would print it and return rubbish
            logging.getLogger(__name__).exception("a solver's callback failed")
            return failure

    callback = _C_FUNCTION(guarded)
    return Routine(ctypes.cast(callback, ctypes.c_void_p).value or 0, 0, callback)
