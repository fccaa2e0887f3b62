"""Copies of records, for a thread to keep in its local memory or its registers."""

from numpy import uint64

from gpusim.kernels.jit import device
from gpusim.kernels.records import Array


@device
def copy_record(target: Array, row: int, source: Array, source_row: int) -> None:
    """Assignment would copy bytes, and spend a register on each."""
    into, words, length = target.view(uint64), source.view(uint64), source.itemsize // 8
    for word in range(length):
        into[row * length + word] = words[source_row * length + word]
