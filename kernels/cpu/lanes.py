"""Sixteen int32 values as one, for loops that LLVM cannot vectorise by itself.

Gathers and compression are such loops. The operations are LLVM's portable ones: a processor with
narrower vectors splits them. Arithmetic wraps, `>>` shifts in zeros, comparisons are signed and give
a mask, and a plain integer stands for sixteen copies.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16
_INT = ir.IntType(32)
_VECTOR = ir.VectorType(_INT, WIDTH)
_MASK = ir.VectorType(ir.IntType(1), WIDTH)
_BITS = ir.IntType(WIDTH)


class _LanesType(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name)


_lanes, _mask = _LanesType("lanes"), _LanesType("lane_mask")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR if kind == _lanes else _MASK)


def _as_vector(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    scalar = builder.trunc(value, _INT) if value.type.width > 32 else value
    single = builder.insert_element(_VECTOR(None), scalar, _INT(0))
    return builder.shuffle_vector(single, single, _VECTOR([0] * WIDTH))


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def _vector_pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    element = builder.gep(_data(context, builder, kind, array), [index])
    return builder.bitcast(element, _VECTOR.as_pointer())


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _define(operation: Callable[..., Any], instruction: str, compares: bool = False) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = [_as_vector(builder, argument) for argument in arguments]
            if compares:
                return builder.icmp_signed(instruction, *operands)
            return getattr(builder, instruction)(*operands)

        return (_mask if compares else left)(left, right), generate

    @overload(operation, strict=False, jit_options={"forceinline": True})
    def select(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if isinstance(left, _LanesType) else None


_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.and_, "and_")
_define(operator.mul, "mul")
_define(operator.rshift, "lshr")
_define(operator.le, "<=", compares=True)
_define(operator.ge, ">=", compares=True)


@intrinsic
def counting_from(_: Any, first: Any) -> Any:
    """first, first + 1, ..."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.add(_as_vector(builder, arguments[0]), _VECTOR(list(range(WIDTH))))

    return _lanes(first), generate


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(*(_as_vector(builder, argument) for argument in arguments))

    return _lanes(mask, chosen, otherwise), generate


@intrinsic
def load(_: Any, array: Any, first: Any) -> Any:
    """array[first : first + WIDTH]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_vector_pointer(context, builder, array, *arguments), align=4)

    return _lanes(array, types.intp), generate


@intrinsic
def gather(_: Any, array: Any, indices: Any) -> Any:
    """array[indices]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = _data(context, builder, array, arguments[0])
        # llvmlite refuses a vector of indices, so a single address is widened afterwards.
        addresses = builder.gep(data, [_INT(0)])
        addresses.indices, addresses.type = [arguments[1]], ir.VectorType(data.type, WIDTH)
        everywhere = _MASK([1] * WIDTH)
        name = "llvm.masked.gather.v16i32.v16p0"
        return _call(builder, name, _VECTOR, addresses, _INT(4), everywhere, _VECTOR(None))

    return _lanes(array, indices), generate


@intrinsic
def append(_: Any, array: Any, length: Any, values: Any, keep: Any) -> Any:
    """Write values[keep] at array[length], and return the new length.

    The rest of the WIDTH places from there are zeroed, so that they are valid indices.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, start, vector, mask = arguments
        name = "llvm.experimental.vector.compress.v16i32"
        packed = _call(builder, name, _VECTOR, vector, mask, _VECTOR(None))
        builder.store(packed, _vector_pointer(context, builder, array, target, start), align=4)
        return builder.add(
            start, builder.ctpop(builder.zext(builder.bitcast(mask, _BITS), start.type))
        )

    return types.intp(array, types.intp, values, keep), generate
