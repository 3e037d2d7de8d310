"""The monotonic clock, for time limits inside compiled code."""

from __future__ import annotations

import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nmpc_ros.core.kernels.routine import WORD


def _monotonic_seconds(typing_context: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        c_int, real = ir.IntType(32), ir.DoubleType()
        function_type = ir.FunctionType(c_int, [c_int, WORD.as_pointer()])
        function = cgutils.get_or_insert_function(builder.module, function_type, "clock_gettime")
        timespec = cgutils.alloca_once(builder, WORD, size=2)
        builder.call(function, [c_int(time.CLOCK_MONOTONIC), timespec])
        seconds, nanoseconds = (
            builder.sitofp(builder.load(builder.gep(timespec, [WORD(i)])), real) for i in (0, 1)
        )
        return builder.fadd(seconds, builder.fmul(nanoseconds, real(1e-9)))

    return types.float64(), lower


monotonic_seconds: Any = intrinsic(_monotonic_seconds)
