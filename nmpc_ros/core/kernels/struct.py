"""Structs: named arrays, numbers and routines that Python and compiled code share.

A struct is a table of 64-bit words, and compiled code receives only its address. That makes a call
from Python cheap, keeps reference counting out of the loops, and leaves sizes as data.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, get_args, get_type_hints

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from nmpc_ros.core.kernels.routine import WORD, Routine, routine_type

_DTYPES = {name: np.dtype(name) for name in ("float64", "float32", "int64", "int32", "int8")}


@dataclass(frozen=True)
class Field:
    slot: int  # the first word: a number, an address before a shape, or code before data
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


class StructType(types.Type):
    mutable = True

    def __init__(self, struct: type[Struct]) -> None:
        self.struct = struct
        super().__init__(f"{struct.__module__}.{struct.__qualname__}")


@register_model(StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, WORD.as_pointer())


@infer_getattr
class _StructFields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct_type: StructType, name: str) -> Any:
        field = struct_type.struct.fields.get(name)
        return field and field.numba_type


def _number_pointer(context: Any, builder: Any, table: Any, field: Field) -> Any:
    pointer = builder.gep(table, [WORD(field.slot)])
    return builder.bitcast(pointer, context.get_value_type(field.numba_type).as_pointer())


@lower_getattr_generic(StructType)
def _lower_read(context: Any, builder: Any, struct_type: StructType, table: Any, name: str) -> Any:
    field = struct_type.struct.fields[name]
    numba_type = field.numba_type

    def word(offset: int) -> Any:
        # Only Python rebinds these fields. Saying so lets LLVM hoist the load and vectorise.
        value = builder.load(builder.gep(table, [WORD(field.slot + offset)]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(numba_type, types.Number):
        return builder.load(_number_pointer(context, builder, table, field))
    if isinstance(numba_type, StructType):
        return builder.inttoptr(word(0), WORD.as_pointer())
    if numba_type == routine_type:
        return context.make_tuple(builder, numba_type, [word(0), word(1)])
    return _array(context, builder, numba_type, [word(i) for i in range(1 + numba_type.ndim)])


def _array(context: Any, builder: Any, array_type: Any, words: list[Any]) -> Any:
    address, *shape = words
    itemsize = WORD(_DTYPES[array_type.dtype.name].itemsize)
    strides = [itemsize]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(array_type)(context, builder)
    data = builder.inttoptr(address, ir.PointerType(context.get_data_type(array_type.dtype)))
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None
    )
    return array._getvalue()


@lower_setattr_generic(StructType)
def _lower_write(context: Any, builder: Any, call: Any, arguments: Any, name: str) -> None:
    field = call.args[0].struct.fields[name]
    if not isinstance(field.numba_type, types.Number):
        raise TypeError(f"compiled code can assign numbers only, not the field {name}")
    value = context.cast(builder, arguments[1], call.args[1], field.numba_type)
    builder.store(value, _number_pointer(context, builder, arguments[0], field))
