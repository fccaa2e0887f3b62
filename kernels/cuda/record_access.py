"""Moving whole records, between global memory and faster memory."""

from typing import Any

from llvmlite import ir
from numba import types

from gpusim.kernels.control.table import LAYOUT, Control
from gpusim.kernels.cuda.toolkit import ALIGNMENT, builder, cuda, intrinsic, shared_array

_BYTE, _WORD = ir.IntType(8), ir.IntType(32)
_DISK_WORDS = ir.VectorType(_WORD, 4)


@intrinsic
def copy_record(_: Any, target: Any, row: Any, source: Any, source_row: Any) -> Any:
    """Field by field, with no loop, so that a local copy can be kept in registers.

    Assignment would copy bytes, and spend a register on each. A replica's `stack` is left out,
    since it is only working space.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        into = _address(context, builder, target, arguments[:2], _BYTE)
        start = _address(context, builder, source, arguments[2:], _BYTE)
        for name, kind in source.dtype.members:
            if name == "stack":
                continue
            offset = [_WORD(source.dtype.offset(name))]
            pointer = context.get_data_type(kind).as_pointer()
            value = builder.load(builder.bitcast(builder.gep(start, offset), pointer))
            builder.store(value, builder.bitcast(builder.gep(into, offset), pointer))
        return context.get_dummy_value()

    return types.none(target, types.intp, source, types.intp), generate


@intrinsic
def load_whole(_: Any, disks: Any, index: Any) -> Any:
    """The fields of disks[index], in one access. In global memory, numba would make four."""
    result = types.Tuple([kind for _, kind in disks.dtype.members])

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, disks, arguments, _DISK_WORDS)
        words = builder.load(address, align=ALIGNMENT)
        fields = [
            builder.bitcast(builder.extract_element(words, _WORD(at)), context.get_value_type(kind))
            for at, kind in enumerate(result)
        ]
        return context.make_tuple(builder, result, fields)

    return result(disks, types.intp), generate


@intrinsic
def store_whole(_: Any, disks: Any, index: Any, fields: Any) -> Any:
    """The reverse."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = _DISK_WORDS(None)
        for at in range(_DISK_WORDS.count):
            word = builder.bitcast(builder.extract_value(arguments[2], at), _WORD)
            words = builder.insert_element(words, word, _WORD(at))
        address = _address(context, builder, disks, arguments[:2], _DISK_WORDS)
        builder.store(words, address, align=ALIGNMENT)
        return context.get_dummy_value()

    return types.none(disks, types.intp, fields), generate


def _address(context: Any, builder: Any, kind: Any, item: Any, content: Any) -> Any:
    array, index = item
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), content.as_pointer())


def in_shared_memory(control: Control | None) -> Control | None:
    """With a copy of its layout, which any thread may read after the next barrier."""


@builder(in_shared_memory)
def _in_shared_memory(control: Any) -> Any:
    def copied(control: Control) -> Control:
        slot = shared_array(1, LAYOUT)
        if cuda.threadIdx.x == 0:
            slot[0] = control.layout
        return Control(slot[0], control.layouts, control.values, control.weights)

    return (lambda control: None) if isinstance(control, types.NoneType) else copied
