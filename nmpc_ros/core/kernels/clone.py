"""A second copy of compiled work, with data of its own and without compiling again."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct

T = TypeVar("T", bound=Struct)


def clone(struct: T, shared: Iterable[Array]) -> T:
    """Copy all that `struct` reaches, except the `shared` arrays and views of them."""
    result: T = _clone(struct, {id(array): array for array in shared})
    return result


def _clone(item: Any, copies: dict[int, Any]) -> Any:
    if id(item) in copies:
        return copies[id(item)]
    if isinstance(item, Struct):
        copy: Any = type(item)()
        copies[id(item)] = copy
        for name in item.fields:
            if name in vars(item) or isinstance(getattr(item, name), int | float):
                setattr(copy, name, _clone(getattr(item, name), copies))
    elif isinstance(item, Routine):
        copy = _clone_routine(item, copies)
    elif not isinstance(item, np.ndarray):
        return item
    elif isinstance(item.base, np.ndarray) and item.size:
        offset = item.ctypes.data - item.base.ctypes.data
        copy = np.ndarray(item.shape, item.dtype, _clone(item.base, copies), offset, item.strides)
    else:
        copy = item.copy()
    copies[id(item)] = copy
    return copy


def _clone_routine(routine: Routine, copies: dict[int, Any]) -> Routine:
    """A routine's owner is either a loop and its struct, or a graph's table and its buffers."""
    holder, data = routine.owner
    if isinstance(data, Struct):
        struct = _clone(data, copies)
        return Routine(routine.code, struct.address, (holder, struct))
    buffers = [_clone(buffer, copies) for buffer in data]
    table = np.array([buffer.ctypes.data for buffer in buffers], np.int64)
    return Routine(routine.code, table.ctypes.data, (table, buffers))
