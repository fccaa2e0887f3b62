"""What the CPU kernels need of the machine, and numba does not offer. No physics is here.

- Memory: working arrays that start on a cache line, and a sum that several threads add to.
- Packing a vector's chosen lanes together, for which the best way depends on the processor.
- Advice to LLVM, numba's compiler, on how to vectorise a loop and what to fetch ahead.

An `@intrinsic` is called while a kernel compiles, with its arguments' types. It returns its
signature, and a function `generate` that writes its LLVM instructions.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from gpusim.kernels.records import Array

CACHE_LINE = 64  # bytes
INT = ir.IntType(32)
_BYTE = ir.IntType(8)
_AVX2_LANES = 8  # 32-bit numbers in one of its registers


def aligned_zeros(length: int, dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line, and share none with another array.

    Vectors then load whole, and threads never contend for a line.
    """
    size = length * np.dtype(dtype).itemsize
    raw = np.zeros(size + 2 * CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype)


@intrinsic
def add(_: Any, array: Any, index: Any, value: Any) -> Any:
    """array[index] += value, atomically, for a contiguous row of int64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        builder.atomic_rmw("add", builder.gep(data, [arguments[1]]), arguments[2], "monotonic")
        return context.get_dummy_value()

    return types.none(array, types.intp, types.int64), generate


def features_of(context: Any) -> str:
    """The features of the processor that is compiled for. NUMBA_CPU_FEATURES changes them."""
    return str(context.codegen().magic_tuple()[-1])


def has_feature(context: Any, name: str) -> bool:
    return f"+{name}" in features_of(context).split(",")


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Write a call of one of LLVM's built-in functions, whose result has the type `result`."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def store_kept(context: Any, builder: Any, address: Any, vector: Any, mask: Any) -> Any:
    """Store the lanes that the mask keeps side by side, and count them.

    The places after them, up to a vector's width, are zeroed or left alone.
    """
    # As integers, because LLVM aborts on compressing floats without AVX-512.
    width = vector.type.count
    vector = builder.bitcast(vector, ir.VectorType(INT, width))
    address, zeros = builder.bitcast(address, INT.as_pointer()), vector.type(None)
    bits = builder.zext(builder.bitcast(mask, ir.IntType(width)), INT)
    if has_feature(context, "avx2") and not has_feature(context, "avx512f"):
        _store_by_table(context, builder, address, builder.select(mask, vector, zeros), bits)
    else:
        name = f"llvm.experimental.vector.compress.v{width}i32"
        _store(builder, address, call(builder, name, vector.type, vector, mask, zeros))
    return builder.ctpop(bits)


def _store_by_table(context: Any, builder: Any, address: Any, vector: Any, bits: Any) -> None:
    """AVX2 cannot compress, but it can permute eight lanes by a row of a table."""
    lanes = range(_AVX2_LANES)
    orders = [_kept_lanes_first(kept) for kept in range(2**_AVX2_LANES)]
    content = cgutils.make_bytearray(bytes(lane for order in orders for lane in order))
    table = context.insert_unique_const(builder.module, "kept_lanes_first", content)
    rows = builder.bitcast(table, ir.VectorType(_BYTE, _AVX2_LANES).as_pointer())
    eight = ir.VectorType(INT, _AVX2_LANES)
    for first in range(0, vector.type.count, _AVX2_LANES):
        part = builder.shuffle_vector(vector, vector, eight([first + lane for lane in lanes]))
        kept = builder.and_(builder.lshr(bits, INT(first)), INT(2**_AVX2_LANES - 1))
        order = builder.zext(builder.load(builder.gep(rows, [kept]), align=1), eight)
        _store(builder, address, call(builder, "llvm.x86.avx2.permd", eight, part, order))
        address = builder.gep(address, [builder.ctpop(kept)])


def _kept_lanes_first(kept: int) -> list[int]:
    """The lanes whose bits are set in `kept`, and then the others."""
    lanes = range(_AVX2_LANES)
    chosen = [lane for lane in lanes if kept & (1 << lane)]
    return chosen + [lane for lane in lanes if lane not in chosen]


def _store(builder: Any, address: Any, vector: Any) -> None:
    builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=4)


@intrinsic
def use_wide_vectors(_: Any) -> Any:
    """Let the calling kernel use 512-bit vectors, which LLVM otherwise avoids on Intel."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _prefer_wide_vectors(builder)
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def vectorise_widely(_: Any) -> Any:
    """As a loop's last statement: use wide vectors, several at a time.

    Philox and Box-Muller are long chains of dependent operations, so one vector at a time leaves
    the processor waiting.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not builder.module.triple.startswith("nvptx"):
            # With AVX2's sixteen registers, more than two at a time would spill.
            count = 4 if has_feature(context, "avx512f") else 2
            _advise_loop(builder, {"interleave.count": count})
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def vectorise_lookups(_: Any) -> Any:
    """As a loop's last statement: vectorise it, although LLVM thinks its table lookups too dear."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _avoid_gathers(context, builder)
        width = 16 if has_feature(context, "avx512f") else 8
        _advise_loop(builder, {"vectorize.width": width, "interleave.count": 1})
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring array[index] into the second-level cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        for_reading, locality, as_data = INT(0), INT(2), INT(1)
        call(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, locality, as_data)
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


def expect_false(_: Any, condition: Any) -> Any:
    """Pass a condition on, and tell LLVM that it is seldom true.

    Registers are then kept for the code that runs when it is false.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        truth = arguments[0].type
        return call(builder, "llvm.expect.i1", truth, arguments[0], truth(0))

    return types.boolean(types.boolean), generate


seldom = intrinsic(expect_false)


def _advise_loop(builder: Any, settings: dict[str, int]) -> None:
    """Attach settings to the loop that is being written.

    LLVM reads them from the loop's branch back, which is the next branch. So `builder.branch` is
    replaced for just one call.
    """
    _prefer_wide_vectors(builder)
    module = builder.module
    advice = [
        module.add_metadata([f"llvm.loop.{key}", INT(each)]) for key, each in settings.items()
    ]
    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = (loop, *advice)

    def branch_back(target: Any) -> Any:
        del builder.branch
        instruction = builder.branch(target)
        instruction.set_metadata("llvm.loop", loop)
        return instruction

    builder.branch = branch_back


def _avoid_gathers(context: Any, builder: Any) -> None:
    """On many x86 processors, an instruction that gathers is slower than a load for each lane."""
    if has_feature(context, "avx2"):
        features = f"{features_of(context)},+prefer-no-gather"
        set.add(builder.function.attributes, f'"target-features"="{features}"')


def _prefer_wide_vectors(builder: Any) -> None:
    # llvmlite's own `add` accepts only attributes without a value.
    set.add(builder.function.attributes, '"prefer-vector-width"="512"')
