"""A small CasADi expression, evaluated without compiling it."""

from __future__ import annotations

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.core.arrays import Array


class Formula:
    def __init__(self, arguments: list[ca.SX], result: ca.SX) -> None:
        function = ca.Function("formula", arguments, [ca.densify(result)])
        self._arguments = [np.zeros(argument.numel()) for argument in arguments]
        self._result = np.zeros(result.numel())
        self._buffer, self._evaluate = function.buffer()  # many times faster than calling it
        for index, argument in enumerate(self._arguments):
            self._buffer.set_arg(index, argument.data)
        self._buffer.set_res(0, self._result.data)

    def __call__(self, *values: ArrayLike) -> Array:
        for argument, value in zip(self._arguments, values, strict=True):
            argument[:] = value
        self._evaluate()
        return self._result.copy()


def uses_only(expression: ca.SX, symbols: ca.SX) -> bool:
    return all(ca.depends_on(symbols, symbol) for symbol in ca.symvar(expression))
