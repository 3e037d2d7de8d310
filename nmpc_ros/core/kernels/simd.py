"""A few neighbouring numbers as one value, which LLVM puts in the host's vector registers."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model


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


def _plus(typing_context: Any, total: _Lanes, factor: Any, lanes: _Lanes) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        kind, number = arguments[0].type, ir.IntType(32)
        first = builder.insert_element(kind(None), arguments[1], number(0))
        factors = builder.shuffle_vector(first, first, ir.VectorType(number, total.width)(None))
        name, signature = f"llvm.fmuladd.v{total.width}f64", ir.FunctionType(kind, [kind] * 3)
        fused = cgutils.get_or_insert_function(builder.module, signature, name)
        return builder.call(fused, [factors, arguments[2], arguments[0]])

    return total(total, types.float64, lanes), lower


zeros: Any = intrinsic(prefer_literal=True)(_zeros)  # zeros(width)
load: Any = intrinsic(_load)  # load(array, flat index, any value of that width)
store: Any = intrinsic(_store)  # store(array, flat index, value)
plus: Any = intrinsic(_plus)  # plus(total, factor, value) is total + factor value
