"""Sixteen 32-bit numbers as one value, for loops that LLVM cannot vectorise by itself.

Each number is a *lane*. This module gives numba three types, for integers, floats and *masks* of
truth values. It then defines Python's operators on them, and functions to make, choose, reduce,
load and store them. `intrinsics` explains how an `@intrinsic` is written.

The operations are LLVM's portable ones: a processor with narrower vectors splits them. Integers
wrap, `>>` shifts in zeros, comparisons are signed and give a mask, and a plain number stands for
sixteen copies.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from gpusim.kernels.cpu.intrinsics import INT, call, store_kept
from gpusim.kernels.jit import ONLY_INLINED, device

Lanes: TypeAlias = Any

WIDTH = 16


@device
def padded(count: int) -> int:
    """A count, rounded up to whole vectors."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


class _LanesType(types.Type):
    def __init__(self, name: str, element: Any) -> None:
        super().__init__(name)
        self.vector = ir.VectorType(element, WIDTH)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


_ints, _floats = _LanesType("v16i32", INT), _LanesType("v16f32", ir.FloatType())
_mask = _LanesType("v16i1", ir.IntType(1))


def is_vector(kind: Any) -> bool:
    """Whether a numba type is one of the three kinds of lanes."""
    return isinstance(kind, _LanesType)


def _lanes_of(array: Any) -> _LanesType:
    return _floats if array.dtype == types.float32 else _ints


def _as_vector(builder: Any, value: Any) -> Any:
    """An LLVM vector as it is, or a single number copied into every lane."""
    if isinstance(value.type, ir.VectorType):
        return value
    scalar = builder.trunc(value, INT) if value.type == ir.IntType(64) else value
    single = builder.insert_element(ir.VectorType(scalar.type, WIDTH)(None), scalar, INT(0))
    return builder.shuffle_vector(single, single, _ints.vector(None))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _vector_address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    address = _address(context, builder, kind, array, index)
    return builder.bitcast(address, _lanes_of(kind).vector.as_pointer())


def _define(operation: Callable[..., Any], for_ints: str, for_floats: str = "") -> None:
    """Give lanes an operator: an LLVM instruction or function, or a comparison's sign."""
    compares = not for_ints[0].isalpha()

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        kind = left if is_vector(left) else right

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = [_as_vector(builder, argument) for argument in arguments]
            if compares:
                compare = builder.fcmp_ordered if kind == _floats else builder.icmp_signed
                return compare(for_ints, *operands)
            name = for_floats if kind == _floats else for_ints
            if name.startswith("llvm."):
                result = call(builder, f"{name}.{kind.name}", kind.vector, *operands)
                if kind == _floats:
                    result.fastmath.add("nnan")  # or min and max take three instructions
                return result
            return getattr(builder, name)(*operands)

        return (_mask if compares else kind)(left, right), generate

    @overload(operation, strict=False, jit_options=ONLY_INLINED)
    def select(left: Any, right: Any) -> Any:
        has_lanes = is_vector(left) or is_vector(right)
        return (lambda left, right: apply(left, right)) if has_lanes else None


_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.rshift, "lshr")
_define(min, "llvm.smin", "llvm.minnum")
_define(max, "llvm.smax", "llvm.maxnum")
_define(math.copysign, "llvm.copysign", "llvm.copysign")
_define(operator.lt, "<")
_define(operator.gt, ">")
_define(operator.le, "<=")
_define(operator.ge, ">=")
_define(operator.eq, "==")
_define(operator.ne, "!=")


def _in_halves(name: str) -> Any:
    """An intrinsic that applies an LLVM operation to each lane's two unsigned 16-bit halves."""
    halves = ir.VectorType(ir.IntType(16), 2 * WIDTH)

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = [builder.bitcast(_as_vector(builder, each), halves) for each in arguments]
            if name.startswith("llvm."):
                result = call(builder, f"{name}.v{halves.count}i16", halves, *operands)
            else:
                result = getattr(builder, name)(*operands)
            return builder.bitcast(result, _ints.vector)

        return _ints(left, right), generate

    return apply


# Wrapped results are modulo 2^16. Clipped ones stop at 0 and at 2^16 - 1.
wrapped_sums, wrapped_differences = _in_halves("add"), _in_halves("sub")
clipped_sums, clipped_differences = _in_halves("llvm.uadd.sat"), _in_halves("llvm.usub.sat")


@intrinsic
def _magnitude(_: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return call(builder, "llvm.fabs.v16f32", _floats.vector, arguments[0])

    return values(values), generate


@overload(abs, strict=False, jit_options=ONLY_INLINED)
def _abs(values: Any) -> Any:
    return (lambda values: _magnitude(values)) if values == _floats else None


@intrinsic
def multiply_add(_: Any, factor: Any, other_factor: Any, term: Any) -> Any:
    """factor * other_factor + term, fused if the processor can."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = (_as_vector(builder, argument) for argument in arguments)
        return call(builder, "llvm.fmuladd.v16f32", _floats.vector, *operands)

    return _floats(factor, other_factor, term), generate


@intrinsic
def negated(_: Any, mask: Any) -> Any:
    """`not`, in each lane of a mask."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.xor(arguments[0], _mask.vector([1] * WIDTH))

    return mask(mask), generate


@intrinsic
def copies(_: Any, number: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(builder, arguments[0])

    return (_floats if number == types.float32 else _ints)(number), generate


@intrinsic
def counting_from(_: Any, first: Any) -> Any:
    """first, first + 1, ..."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.add(_as_vector(builder, arguments[0]), _ints.vector(list(range(WIDTH))))

    return _ints(first), generate


@intrinsic
def converted(_: Any, values: Any) -> Any:
    """Integers as floats, or floats as integers by truncation. It takes a single float too."""
    result = {_floats: _ints, _ints: _floats, types.float32: types.int32}[values]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convert = builder.sitofp if values == _ints else builder.fptosi
        return convert(arguments[0], context.get_value_type(result))

    return result(values), generate


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """In each lane, `chosen` if the mask is true there, and else `otherwise`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(*(_as_vector(builder, argument) for argument in arguments))

    return (_floats if _floats in (chosen, otherwise) else _ints)(mask, chosen, otherwise), generate


@intrinsic
def largest(_: Any, integers: Any) -> Any:
    """The maximum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return call(builder, "llvm.vector.reduce.smax.v16i32", INT, arguments[0])

    return types.int32(integers), generate


@intrinsic
def smallest(_: Any, floats: Any) -> Any:
    """The minimum over the lanes, none of which may be NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = call(builder, "llvm.vector.reduce.fmin.v16f32", ir.FloatType(), arguments[0])
        result.fastmath.add("nnan")
        return result

    return types.float32(floats), generate


@intrinsic
def first_true(_: Any, mask: Any) -> Any:
    """The first lane in which a mask is true, or WIDTH if there is none."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(WIDTH))
        return builder.zext(builder.cttz(bits, ir.IntType(1)(0)), INT)

    return types.uint32(mask), generate


@intrinsic
def load(_: Any, array: Any, first: Any) -> Any:
    """array[first : first + WIDTH]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_vector_address(context, builder, array, *arguments), align=4)

    return _lanes_of(array)(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, first: Any, values: Any) -> Any:
    """array[first : first + WIDTH] = values"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _vector_address(context, builder, array, *arguments[:2])
        builder.store(arguments[2], address, align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, values), generate


@intrinsic
def append(_: Any, array: Any, length: Any, values: Any, keep: Any) -> Any:
    """Write values[keep] at array[length], and return the new length.

    The rest of the WIDTH places from there are zeroed or left alone, so they stay valid indices.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, start, vector, mask = arguments
        address = _address(context, builder, array, target, start)
        kept = store_kept(context, builder, address, vector, mask)
        return builder.add(start, builder.zext(kept, start.type))

    return types.intp(array, types.intp, values, keep), generate
