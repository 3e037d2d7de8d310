"""A routine as a built-in Python function. Through ctypes a call costs ten times as much."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache

from nmpc_ros.core.kernels.cache import fingerprint
from nmpc_ros.core.kernels.linker import link

_FAST_CALL = 0x80
# `self` is bytes that hold the code's and the data's addresses. The arguments are up to two
# integers. Pointers are written as 64-bit words, as everywhere in the kernels.
_IR = """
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


def python_entry(code: int, data: int) -> Callable[..., int]:
    """It takes the first and last stage, or zeros for them, and releases the GIL while it runs."""
    addresses = bytes((ctypes.c_int64 * 2)(code, data))
    function: Callable[..., int] = _new_function(_definition(), addresses, None)
    return function


@cache
def _definition() -> int:
    """Never freed, since functions point to it until Python has exited."""
    code = link("entry", fingerprint(_IR), lambda name: _IR.replace("NAME", name))
    definition = _MethodDefinition(b"run", code, _FAST_CALL, None)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(definition))
    return ctypes.addressof(definition)
