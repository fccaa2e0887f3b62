"""The few operations that differ between the CPU and the GPU, so that their callers need not.

Each is written here for one value at a time, as a GPU thread takes them. On the CPU it is replaced,
mostly by its namesake in `cpu.lanes`, which takes sixteen.
"""

import math
from collections.abc import Callable
from typing import Any

from numba.extending import overload
from numpy import float32, int32, int64, uint32, uint64

from gpusim.kernels.cpu import atomics, hints, lanes
from gpusim.kernels.cpu.lanes import Lanes
from gpusim.kernels.jit import BY_TYPE, ONLY_INLINED, Function, device
from gpusim.kernels.records import Array


def _on_cpu(
    replacement: Callable[..., Any], inline: str = "never"
) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        options = {"strict": False, "inline": inline, "jit_options": ONLY_INLINED}
        overload(function, target="cpu", **options)(lambda *arguments: replacement)
        return device(function)

    return register


@_on_cpu(lambda value: uint64(value))
def word(value: Any) -> Any:
    """The low 32 bits of a value, with anything or nothing above them.

    A CPU multiplies vectors in 64-bit lanes, and narrowing each product would double its work.
    """
    return uint32(value)


@_on_cpu(lambda: hints.vectorise_widely(), inline="always")
def vectorise_widely() -> None:
    """See `cpu.hints`."""


@_on_cpu(lambda: True)
def can_prefetch() -> bool:
    """A GPU has other threads to run while it waits for memory."""
    return False


@_on_cpu(lambda array, index: hints.prefetch(array, index))
def prefetch(array: Array, index: uint32) -> None:
    """See `cpu.hints`."""


def add_atomically(array: Array, index: Any, value: int64) -> None:
    """To a row of int64, which other threads add to as well. `cuda.toolkit` has the GPU's."""


@overload(add_atomically, target="cpu", strict=False)
def _add_on_cpu(array: Any, index: Any, value: Any) -> Any:
    return lambda array, index, value: atomics.add(array, index, value)


def _one_instruction_on_gpu(function: Function) -> Function:
    """For arithmetic that a GPU has an instruction for, which `cuda.toolkit` names.

    The compiler then cannot fuse or rearrange it, and so every copy of it rounds alike.
    """
    overload(function, target="cpu", **BY_TYPE)(lambda *arguments: function)
    return function


@_one_instruction_on_gpu
def long_product(value: Any, factor: uint32) -> tuple[Any, Any]:
    """The high and the low word of the product of two words."""
    product = uint64(uint32(value)) * uint64(factor)
    return word(product >> uint64(32)), word(product)


@_one_instruction_on_gpu
def multiply_add(factor: Lanes, other_factor: Lanes, term: Lanes) -> Lanes:
    return factor * other_factor + term


@_one_instruction_on_gpu
def nearest_integer(value: float32) -> int32:
    return int32(value + float32(math.copysign(float32(0.5), value)))


@_on_cpu(lambda: lanes.WIDTH)
def width() -> int:
    """How many values the functions below take at a time."""
    return 1


@_on_cpu(lambda first: lanes.counting_from(first))
def counting_from(first: int) -> Lanes:
    return first


@_on_cpu(lambda array, first: lanes.load(array, first))
def load(array: Array, first: int) -> Lanes:
    return array[uint32(first)]


@_on_cpu(lambda array, first, values: lanes.store(array, first, values))
def store(array: Array, first: int, values: Lanes) -> None:
    array[uint32(first)] = values


@_on_cpu(lambda array, length, values, keep: lanes.append(array, length, values, keep))
def append(array: Array, length: int, values: Lanes, keep: Lanes) -> int:
    if not keep:
        return length
    array[uint32(length)] = values
    return length + 1


@_on_cpu(lambda integers: lanes.converted(integers))
def as_floats(integers: Lanes) -> Lanes:
    return float32(int32(integers))


@_on_cpu(lambda floats: lanes.converted(floats))
def as_integers(floats: Lanes) -> Lanes:
    return int32(floats)


@_on_cpu(lambda integers: integers)
def wrapped(integers: Lanes) -> Lanes:
    """Cut to 32 bits, which lanes always are."""
    return int32(integers)
