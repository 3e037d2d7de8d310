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

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate, bound_function, signature
from numba.extending import infer_getattr, intrinsic, lower_builtin, models, register_model

from nmpc_ros.core.kernels.entry import python_entry

WORD = ir.IntType(64)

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


class RoutineType(types.Type):
    def __init__(self) -> None:
        super().__init__("Routine")


routine_type = RoutineType()


@register_model(RoutineType)
class _RoutineModel(models.StructModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, [("code", types.int64), ("data", types.int64)])


@infer_getattr
class _RoutineMethods(AttributeTemplate):
    key = RoutineType

    @bound_function("routine.run")
    def resolve_run(self, routine: Any, arguments: Any, keywords: Any) -> Any:
        return signature(types.int64, *[types.int64] * len(arguments))


@lower_builtin("routine.run", RoutineType)
@lower_builtin("routine.run", RoutineType, types.int64, types.int64)
def _lower_run(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    routine = context.make_helper(builder, routine_type, arguments[0])
    stages = list(arguments[1:]) or [WORD(0), WORD(0)]
    function = builder.inttoptr(routine.code, ir.FunctionType(WORD, [WORD] * 3).as_pointer())
    return builder.call(function, [routine.data, *stages])


def _routine_at(typing_context: Any, code: Any, data: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return context.make_tuple(builder, routine_type, arguments)

    return routine_type(types.int64, types.int64), lower


routine_at: Any = intrinsic(_routine_at)
