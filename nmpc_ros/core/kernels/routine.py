"""A routine: machine code bound to the data that it works on.

Every routine has the C signature `int64 f(data, first, last)`, whether numba compiled it from a
loop or it was emitted from an expression graph. Solvers reach models, integrators and QP methods
through routines alone, so their loops are compiled once and serve every problem.
"""

from __future__ import annotations

import ctypes
import logging
from collections.abc import Callable
from functools import cache
from typing import Any

from nmpc_ros.core.kernels.cache import fingerprint
from nmpc_ros.core.kernels.linker import link

_C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)


class Routine:
    def __init__(self, code: int, data: int, owner: Any) -> None:
        """`code` and `data` are addresses; `owner` keeps what they point to alive."""
        self.code = code
        self.data = data
        self.owner = owner
        # Works on stages `first` to `last - 1` and returns a status. Compiled code calls it too.
        self.run: Callable[..., int] = _python_entry(code, data)


def python_routine(function: Callable[[], int], failure: int) -> Routine:
    """Wrap a Python function for compiled code to call. If it raises, the status is `failure`."""

    def guarded(data: int, first: int, last: int) -> int:
        try:
            return int(function())
        except Exception:  # ctypes would print it and return an undefined value
            logging.getLogger(__name__).exception("a solver's callback failed")
            return failure

    callback = _C_FUNCTION(guarded)
    return Routine(ctypes.cast(callback, ctypes.c_void_p).value or 0, 0, callback)


_METH_FASTCALL = 0x80
# `self` is bytes that hold the code's and the data's addresses. The arguments are up to two
# integers. Pointers are written as 64-bit words, as everywhere in the kernels.
_ENTRY_IR = """
declare i64* @PyBytes_AsString(i64)
declare i64 @PyLong_AsLongLong(i64)
declare i64 @PyLong_FromLongLong(i64)
declare i64 @PyErr_Occurred()
declare i64 @PyEval_SaveThread()
declare void @PyEval_RestoreThread(i64)

define internal i64 @argument(i64* %arguments, i64 %count, i64 %index) {
  %is_given = icmp slt i64 %index, %count
  br i1 %is_given, label %given, label %absent
given:
  %place = getelementptr i64, i64* %arguments, i64 %index
  %object = load i64, i64* %place
  %value = call i64 @PyLong_AsLongLong(i64 %object)
  ret i64 %value
absent:
  ret i64 0
}

define i64 @NAME(i64 %self, i64* %arguments, i64 %count) {
  %first = call i64 @argument(i64* %arguments, i64 %count, i64 0)
  %last = call i64 @argument(i64* %arguments, i64 %count, i64 1)
  %error = call i64 @PyErr_Occurred()
  %is_good = icmp eq i64 %error, 0
  br i1 %is_good, label %run, label %raise
run:
  %words = call i64* @PyBytes_AsString(i64 %self)
  %second = getelementptr i64, i64* %words, i64 1
  %code = load i64, i64* %words
  %data = load i64, i64* %second
  %routine = inttoptr i64 %code to i64 (i64, i64, i64)*
  %thread = call i64 @PyEval_SaveThread()
  %status = call i64 %routine(i64 %data, i64 %first, i64 %last)
  call void @PyEval_RestoreThread(i64 %thread)
  %result = call i64 @PyLong_FromLongLong(i64 %status)
  ret i64 %result
raise:
  ret i64 0
}
"""


class _MethodDefinition(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("code", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_new_function = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))


def _python_entry(code: int, data: int) -> Callable[..., int]:
    """The routine as a built-in Python function. A call through ctypes costs ten times as much.

    It takes the first and last stage, which default to zero, and releases the GIL while it runs.
    """
    addresses = bytes((ctypes.c_int64 * 2)(code, data))
    function: Callable[..., int] = _new_function(_definition(), addresses, None)
    return function


@cache
def _definition() -> int:
    """The address of the PyMethodDef. It is never freed, since functions use it until exit."""
    code = link("entry", fingerprint(_ENTRY_IR), lambda name: _ENTRY_IR.replace("NAME", name))
    definition = _MethodDefinition(b"run", code, _METH_FASTCALL, None)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(definition))
    return ctypes.addressof(definition)
