"""Copies of records, for a kernel to keep in faster memory."""

from typing import Any

from numba import types
from numpy import uint64

from gpusim.kernels.control.table import LAYOUT, Control
from gpusim.kernels.cuda.toolkit import builder, cuda, shared_array
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array


@device
def copy_record(target: Array, row: int, source: Array, source_row: int) -> None:
    """Assignment would copy bytes, and spend a register on each."""
    into, words, length = target.view(uint64), source.view(uint64), source.itemsize // 8
    for word in range(length):
        into[row * length + word] = words[source_row * length + word]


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
