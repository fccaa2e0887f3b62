"""Moving whole records between a GPU's global memory and its faster memories.

numba's own code copies a record byte by byte, and reads it field by field. The intrinsics here
write LLVM's instructions directly, to do better.
"""

from typing import Any

from llvmlite import ir
from numba import types

from gpusim.kernels.arguments import State, Tables
from gpusim.kernels.control.table import LAYOUT, Control
from gpusim.kernels.cuda.constants import ALIGNMENT
from gpusim.kernels.cuda.launch import Launch
from gpusim.kernels.cuda.toolkit import builder, cuda, intrinsic, shared_array
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array, Index

_BYTE, _WORD = ir.IntType(8), ir.IntType(32)
_DISK_WORDS = ir.VectorType(_WORD, 4)


@intrinsic
def copy_record(_: Any, target: Any, row: Any, source: Any, source_row: Any) -> Any:
    """target[row] = source[source_row], field by field and with no loop.

    A local copy can then be kept in registers. Assignment would copy bytes, and spend a register on
    each. A replica's `stack` is left out, since it is only working space.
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
    """Write the fields of disks[index] in one access."""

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
    """A pointer to `content` at array[index], given the array's type and (array, index)."""
    array, index = item
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), content.as_pointer())


@device
def fetch_records(
    point_slot: Array, replica_slot: Array, tables: Tables, state: State, row: Index, launch: Launch
) -> None:
    """Copy the records of a replica and its grid point into shared arrays of length 1.

    The replica gets the launch's budget. One thread calls this, and the others wait for it.
    """
    replica_slot[0] = state.replicas[row]
    replica_slot[0].budget = launch.budget
    point_slot[0] = tables.points[state.replicas[row].point]


def in_shared_memory(control: Control | None) -> Control | None:
    """The control variate's tables, with their `layout` record copied into shared memory.

    Any thread may read the copy after the next barrier.
    """


@builder(in_shared_memory)
def _in_shared_memory(control: Any) -> Any:
    def copied(control: Control) -> Control:
        slot = shared_array(1, LAYOUT)
        if cuda.threadIdx.x == 0:
            slot[0] = control.layout
        return Control(slot[0], control.layouts, control.values, control.weights)

    return (lambda control: None) if isinstance(control, types.NoneType) else copied
