"""Structs: named arrays, numbers and routines that Python and compiled code share.

A struct is a table of 64-bit words, and compiled code receives only its address. That makes a call
from Python cheap, keeps reference counting out of the loops, and leaves sizes as data.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, get_args, get_type_hints

import numpy as np
from numba import from_dtype, types

from nmpc_ros.core.kernels.numba_internals import StructType, routine_type
from nmpc_ros.core.kernels.routine import Routine

_DTYPES = {name: np.dtype(name) for name in ("float64", "float32", "int64", "int32", "int8")}


@dataclass(frozen=True)
class Field:
    slot: int  # the index of its first word; an array is address and shape, a routine code and data
    numba_type: Any


class Struct:
    """Subclass it and annotate fields: int, float, an array type, Routine or another Struct."""

    fields: ClassVar[dict[str, Field]]
    _size: ClassVar[int]

    def __init_subclass__(cls) -> None:
        cls.fields, cls._size = {}, 0
        for name, hint in get_type_hints(cls, include_extras=True).items():
            if name in Struct.__annotations__:
                continue
            numba_type, words = _layout(hint)
            cls.fields[name] = Field(cls._size, numba_type)
            if hint in (int, float):
                setattr(cls, name, _number_property(cls._size, hint))
            else:
                setattr(cls, name, _Reference(name, cls.fields[name]))
            cls._size += words

    def __init__(self, **values: object) -> None:
        table = np.zeros(self._size, np.int64)
        self._words = table.data
        self._reals: Any = table.view(np.float64).data
        self.address: int = table.ctypes.data
        for name, value in values.items():
            setattr(self, name, value)


def _layout(hint: Any) -> tuple[Any, int]:
    if hint in (int, float):
        return (types.int64 if hint is int else types.float64), 1
    if hint is Routine:
        return routine_type, 2
    if get_args(hint):
        _, dtype, axes = get_args(hint)
        return types.Array(from_dtype(np.dtype(dtype)), axes, "C"), 1 + axes
    return StructType(hint), 1


def _number_property(slot: int, kind: type) -> property:
    def write_whole(struct: Struct, value: int) -> None:
        struct._words[slot] = int(value)

    def write_real(struct: Struct, value: float) -> None:
        struct._reals[slot] = float(value)

    if kind is int:
        return property(lambda struct: struct._words[slot], write_whole)
    return property(lambda struct: struct._reals[slot], write_real)


class _Reference:
    """Writes a field's words. It has no __get__, so reading the field is a plain look-up."""

    def __init__(self, name: str, field: Field) -> None:
        self._name, self._field = name, field

    def __set__(self, struct: Struct, value: Any) -> None:
        for offset, word in enumerate(_words_of(self._name, value, self._field.numba_type)):
            struct._words[self._field.slot + offset] = word
        vars(struct)[self._name] = value


def _words_of(name: str, value: Any, numba_type: Any) -> tuple[int, ...]:
    if numba_type is routine_type:
        return value.code, value.data
    if isinstance(numba_type, StructType):
        if not isinstance(value, numba_type.struct):
            raise TypeError(f"field {name} takes a {numba_type.struct.__name__}")
        return (value.address,)
    fits = value.ndim == numba_type.ndim and value.dtype == _DTYPES[numba_type.dtype.name]
    if not (fits and value.flags.c_contiguous):
        raise TypeError(f"field {name} takes an {numba_type}")
    return value.ctypes.data, *value.shape
