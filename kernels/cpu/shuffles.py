"""LLVM code that moves values between lanes, where the best way depends on the processor."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

INT = ir.IntType(32)
_BYTE = ir.IntType(8)
_AVX2_LANES = 8


def features_of(context: Any) -> str:
    """Of the processor that is compiled for, which NUMBA_CPU_FEATURES can change."""
    return str(context.codegen().magic_tuple()[-1])


def has_feature(context: Any, name: str) -> bool:
    return f"+{name}" in features_of(context).split(",")


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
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
    orders = [sorted(lanes, key=lambda lane: ~kept >> lane & 1) for kept in range(2**_AVX2_LANES)]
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


def _store(builder: Any, address: Any, vector: Any) -> None:
    builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=4)
