"""Everything that relies on private or undocumented parts of numba.

It changes how numba compiles, and adds the types and operations that our compiled code uses:
routines, structs, SIMD vectors and a clock. Look here first when a new numba breaks something.
"""

# The version is checked before the private modules are imported, since they may have moved.
# ruff: noqa: E402
from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba

from nmpc_ros.core.versions import require_tested_version

require_tested_version(numba)

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import AttributeTemplate, bound_function, signature
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

_WORD = ir.IntType(64)

# Compiling.

# LLVM is not thread-safe, so our own calls into it hold the lock that numba's do.
compiler_lock: Any = global_compiler_lock

# Without numba's runtime a loop that would allocate does not compile. The fast-math flags leave
# out those that assume finite numbers: infinite bounds and NaN checks must work. They do let
# LLVM cancel the x - x in numba's `math.isfinite`, so kernels compare with infinity instead.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "_nrt": False,
}


def compile_to_object(function: Callable[..., int], call: Any) -> tuple[str, bytes]:
    """Compile a C function with the signature `call`. Returns its symbol and its object file."""
    compiled = numba.cfunc(call, **_OPTIONS)(function)
    return compiled.native_name, compiled._library._get_compiled_object()


def compile_parallel(function: Callable[..., int], call: Any, folder: Path) -> Any:
    """Compile a C function that uses `prange`, with numba's own cache kept in `folder`.

    Loading it as a plain object file would not start numba's threads.
    """
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        return numba.cfunc(call, parallel=True, cache=True)(function)
    finally:
        config.CACHE_DIR = users_folder


def compile_as_helper(function: Callable[..., Any]) -> Any:
    """Like `numba.njit`, but the function stays unoptimised LLVM IR that only compiled code calls.

    Numba would optimise each helper and make machine code of it, and then do both again in every
    caller. Only the outermost loop is ever run, so doing it once, there, is enough.
    """
    helper: Any = numba.njit(
        no_cpython_wrapper=True, no_cfunc_wrapper=True, pipeline_class=_HelperCompiler, **_OPTIONS
    )(function)
    # Numba would also compile it again for each different integer literal that a caller passes.
    find = helper.get_call_template
    helper.get_call_template = lambda given, named: find(tuple(map(types.unliteral, given)), named)
    return helper


class _UnoptimisedLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Numba stores a function's Python environment in its machine code, and there is none."""
        return SimpleNamespace(set_env=lambda name, environment: None)


class _HelperCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _UnoptimisedLibrary(codegen, function.__qualname__)
        return super().compile_extra(function)


# A `Routine` in compiled code: the addresses of its code and data, and the method `run`.


class _RoutineType(types.Type):
    def __init__(self) -> None:
        super().__init__("Routine")


routine_type = _RoutineType()


@register_model(_RoutineType)
class _RoutineModel(models.StructModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, [("code", types.int64), ("data", types.int64)])


@infer_getattr
class _RoutineMethods(AttributeTemplate):
    key = _RoutineType

    @bound_function("routine.run")
    def resolve_run(self, routine: Any, arguments: Any, keywords: Any) -> Any:
        return signature(types.int64, *[types.int64] * len(arguments))


@lower_builtin("routine.run", _RoutineType)
@lower_builtin("routine.run", _RoutineType, types.int64, types.int64)
def _lower_run(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    routine = context.make_helper(builder, routine_type, arguments[0])
    stages = list(arguments[1:]) or [_WORD(0), _WORD(0)]
    function = builder.inttoptr(routine.code, ir.FunctionType(_WORD, [_WORD] * 3).as_pointer())
    return builder.call(function, [routine.data, *stages])


def _routine_at(typing_context: Any, code: Any, data: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return context.make_tuple(builder, routine_type, arguments)

    return routine_type(types.int64, types.int64), lower


routine_at: Any = intrinsic(_routine_at)  # routine_at(code, data)


# A `Struct` in compiled code: a pointer to its table of words, whose fields can be read.


class StructType(types.Type):
    mutable = True

    def __init__(self, struct: Any) -> None:
        self.struct = struct
        super().__init__(f"{struct.__module__}.{struct.__qualname__}")


@register_model(StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _WORD.as_pointer())


@infer_getattr
class _StructFields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct_type: StructType, name: str) -> Any:
        field = struct_type.struct.fields.get(name)
        return field and field.numba_type


def _number_pointer(context: Any, builder: Any, table: Any, field: Any) -> Any:
    pointer = builder.gep(table, [_WORD(field.slot)])
    return builder.bitcast(pointer, context.get_value_type(field.numba_type).as_pointer())


@lower_getattr_generic(StructType)
def _lower_read(context: Any, builder: Any, struct_type: StructType, table: Any, name: str) -> Any:
    field = struct_type.struct.fields[name]
    numba_type = field.numba_type

    def word(offset: int) -> Any:
        # Only Python rebinds these fields. Saying so lets LLVM hoist the load and vectorise.
        value = builder.load(builder.gep(table, [_WORD(field.slot + offset)]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(numba_type, types.Number):
        return builder.load(_number_pointer(context, builder, table, field))
    if isinstance(numba_type, StructType):
        return builder.inttoptr(word(0), _WORD.as_pointer())
    if numba_type == routine_type:
        return context.make_tuple(builder, numba_type, [word(0), word(1)])
    return _array(context, builder, numba_type, [word(i) for i in range(1 + numba_type.ndim)])


def _array(context: Any, builder: Any, array_type: Any, words: list[Any]) -> Any:
    address, *shape = words
    itemsize = _WORD(array_type.dtype.bitwidth // 8)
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


# SIMD: a few neighbouring numbers as one value, which LLVM puts in a vector register.


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes{width}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.width))


def _pointer(context: Any, builder: Any, call: Any, arguments: Any, lanes: _Lanes) -> Any:
    array = context.make_array(call.args[0])(context, builder, arguments[0])
    element = builder.gep(array.data, [arguments[1]])
    return builder.bitcast(element, context.get_value_type(lanes).as_pointer())


def _zeros(typing_context: Any, width: Any) -> Any:
    if not isinstance(width, types.IntegerLiteral):
        return None
    lanes = _Lanes(width.literal_value)
    return lanes(width), lambda context, *_: context.get_constant_null(lanes)


def _load(typing_context: Any, array: Any, index: Any, like: _Lanes) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, call, arguments, like), align=8)

    return like(array, types.int64, like), lower


def _store(typing_context: Any, array: Any, index: Any, lanes: _Lanes) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, call, arguments, lanes), align=8)

    return types.none(array, types.int64, lanes), lower


def _fma(typing_context: Any, total: _Lanes, factor: Any, lanes: _Lanes) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        kind, number = arguments[0].type, ir.IntType(32)
        first = builder.insert_element(kind(None), arguments[1], number(0))
        factors = builder.shuffle_vector(first, first, ir.VectorType(number, total.width)(None))
        name, prototype = f"llvm.fmuladd.v{total.width}f64", ir.FunctionType(kind, [kind] * 3)
        fused = cgutils.get_or_insert_function(builder.module, prototype, name)
        return builder.call(fused, [factors, arguments[2], arguments[0]])

    return total(total, types.float64, lanes), lower


simd_zeros: Any = intrinsic(prefer_literal=True)(_zeros)  # (width)
simd_load: Any = intrinsic(_load)  # (array, flat index, any value of that width)
simd_store: Any = intrinsic(_store)  # (array, flat index, value)
simd_fma: Any = intrinsic(_fma)  # (total, factor, value) gives total + factor value


# The monotonic clock, for time limits inside compiled code.


def _monotonic_seconds(typing_context: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        c_int, real = ir.IntType(32), ir.DoubleType()
        function_type = ir.FunctionType(c_int, [c_int, _WORD.as_pointer()])
        function = cgutils.get_or_insert_function(builder.module, function_type, "clock_gettime")
        timespec = cgutils.alloca_once(builder, _WORD, size=2)
        builder.call(function, [c_int(time.CLOCK_MONOTONIC), timespec])
        seconds, nanoseconds = (
            builder.sitofp(builder.load(builder.gep(timespec, [_WORD(i)])), real) for i in (0, 1)
        )
        return builder.fadd(seconds, builder.fmul(nanoseconds, real(1e-9)))

    return types.float64(), lower


monotonic_seconds: Any = intrinsic(_monotonic_seconds)
