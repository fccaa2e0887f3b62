"""Two hints that keep a kernel's machine code short. Neither changes a result.

Where each warp has a replica of its own, the warps of a multiprocessor are all at different places
in the code. Together they need all of a step's instructions at once, and wait for those that have
left the instruction cache. See docs/performance.md.
"""

from typing import Any

from llvmlite import ir
from numba import types

from gpusim.kernels.cuda.toolkit import intrinsic

_BYTE, _WORD = ir.IntType(8), ir.IntType(32)
_SHARED_SPACE = 3  # LLVM's number for addresses in shared memory
_NO_UNROLLING = r".pragma \22nounroll\22;"  # LLVM writes a quotation mark as \22
_FROM_FIRST_LANE = "shfl.sync.idx.b32 $0, $1, 0, 31, -1;"


@intrinsic
def do_not_unroll(_: Any) -> Any:
    """As a loop's first statement: keep one copy of its body, like CUDA's `#pragma unroll 1`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # The pragma stops NVIDIA's assembler, and the attribute stops LLVM before that.
        pragma = builder.asm(ir.FunctionType(ir.VoidType(), []), _NO_UNROLLING, "", [], True)
        set.add(pragma.attributes, "noduplicate")  # llvmlite's own `add` does not know it
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def address_in_register(_: Any, array: Any) -> Any:
    """The same array in shared memory, with its address kept in a register. All lanes call this.

    On an H100 the assembler would otherwise work the address out anew, in four instructions,
    wherever it is used. It cannot do that with a number that has come from another lane.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = context.make_array(array)(context, builder, arguments[0])
        anywhere, in_shared = _BYTE.as_pointer(), _BYTE.as_pointer(_SHARED_SPACE)
        pointer = builder.addrspacecast(builder.bitcast(result.data, anywhere), in_shared)
        address = builder.ptrtoint(pointer, _WORD)
        exchange = ir.FunctionType(_WORD, [_WORD])
        address = builder.asm(exchange, _FROM_FIRST_LANE, "=r,r", [address], True)
        pointer = builder.addrspacecast(builder.inttoptr(address, in_shared), anywhere)
        result.data = builder.bitcast(pointer, result.data.type)
        return result._getvalue()

    return array(array), generate
