"""The few operations that differ between the CPU and the GPU, so that their callers need not.

Each is written here for one value, and replaced on the device that needs other code. Those that
take `Lanes` also take a CPU's vectors: see `lanes`.
"""

import math
from collections.abc import Callable
from typing import Any

from numba.extending import overload
from numpy import float32, int32, int64, uint32, uint64

from gpusim.kernels.cpu import intrinsics, lanes
from gpusim.kernels.cpu.lanes import Lanes
from gpusim.kernels.jit import BY_TYPE, ONLY_INLINED, Function, device
from gpusim.kernels.records import Array

# numba would take a plain literal as float64, and widen whatever it meets.
ZERO, THIRD, HALF, ONE, TWO = float32(0), float32(1 / 3), float32(0.5), float32(1), float32(2)


def _on_cpu(
    replacement: Callable[..., Any], inline: str = "never"
) -> Callable[[Function], Function]:
    """Decorates a function that a GPU runs as it is written, and a CPU as `replacement`.

    A replacement that numba inlines must be harmless on a GPU, which may be given it too.
    """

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


@_on_cpu(lambda: intrinsics.vectorise_widely(), inline="always")
def vectorise_widely() -> None:
    """Asks a CPU's compiler for wide vectors in the enclosing loop: see `cpu.intrinsics`."""


def seldom(condition: bool) -> bool:
    """The condition itself, with a hint to a CPU's compiler that it is usually false."""
    return condition


@overload(seldom, target="cpu", inline="always", strict=False)
def _seldom_on_cpu(condition: Any) -> Any:
    return lambda condition: intrinsics.seldom(condition)


@_on_cpu(lambda: True)
def can_prefetch() -> bool:
    """Whether `prefetch` does anything. A GPU has other threads to run while it waits."""
    return False


@_on_cpu(lambda array, index: intrinsics.prefetch(array, index))
def prefetch(array: Array, index: uint32) -> None:
    """Asks a CPU to start fetching array[index] into its cache."""


def add_atomically(array: Array, index: Any, value: int64) -> None:
    """array[index] += value, where other threads add too. `cuda.toolkit` has the GPU's code."""


@overload(add_atomically, target="cpu", strict=False)
def _add_on_cpu(array: Any, index: Any, value: Any) -> Any:
    return lambda array, index, value: intrinsics.add(array, index, value)


def _one_instruction_on_gpu(function: Function) -> Function:
    """Decorates arithmetic that a GPU has an instruction for, which `cuda.toolkit` names.

    The compiler then cannot fuse or rearrange it, and so every copy of it rounds alike.
    """
    overload(function, target="cpu", **BY_TYPE)(lambda *arguments: function)
    return function


@_one_instruction_on_gpu
def long_product(value: Any, factor: uint32) -> tuple[Any, Any]:
    """The high and the low word of the product of two words."""
    product = uint64(uint32(value)) * uint64(factor)
    return word(product >> uint64(32)), word(product)


def multiply_add(factor: Lanes, other_factor: Lanes, term: Lanes) -> Lanes:
    """factor * other_factor + term, rounded alike wherever it is inlined.

    It is one instruction on a GPU and for a CPU's lanes, whatever else the product is used for.
    """
    return factor * other_factor + term


@overload(multiply_add, target="cpu", **BY_TYPE)
def _multiply_add_on_cpu(*arguments: Any) -> Any:
    if not any(map(lanes.is_vector, arguments)):
        return multiply_add
    return lambda factor, other_factor, term: lanes.multiply_add(factor, other_factor, term)


@_one_instruction_on_gpu
def nearest_integer(value: Lanes) -> Lanes:
    """The nearest int32. A tie goes away from 0 on a CPU, and to the even integer on a GPU."""
    return as_integers(value + math.copysign(float32(0.5), value))


def _for_lanes_too(replacement: Callable[..., Any]) -> Callable[[Function], Function]:
    """Decorates a conversion of numbers, for which a CPU's lanes need `replacement`."""

    def register(function: Function) -> Function:
        def choose(*values: Any) -> Any:
            return replacement if any(map(lanes.is_vector, values)) else function

        overload(function, target="cpu", **BY_TYPE)(choose)
        return device(function)

    return register


@_for_lanes_too(lambda integer: lanes.converted(integer))
def as_floats(integer: Lanes) -> Lanes:
    """An integer's low 32 bits, with their sign, as a float32."""
    return float32(int32(integer))


@_for_lanes_too(lambda first, second: lanes.converted(first - second))
def difference_as_floats(first: Lanes, second: Lanes) -> Lanes:
    """as_floats(first - second). As two functions, that makes a GPU's largest kernel spill."""
    return float32(int32(first - second))


@_for_lanes_too(lambda value: lanes.converted(value))
def as_integers(value: Lanes) -> Lanes:
    """A float as an int32, rounded towards 0."""
    return int32(float32(value))


@_for_lanes_too(lambda integer: integer)
def wrapped(integer: Lanes) -> Lanes:
    """An integer cut to 32 bits, as lanes always are. For a position, that is back in the box."""
    return int32(integer)


def _low_words_of(values: Lanes) -> Lanes:
    """`low_word_of` in two parts, since most processors cannot convert vectors to int64."""
    coarse = as_integers(values * float32(2.0**-16))
    return coarse * 2**16 + as_integers(values - as_floats(coarse) * float32(2.0**16))


@_for_lanes_too(_low_words_of)
def low_word_of(value: Lanes) -> Lanes:
    """As `as_integers`, modulo 2^32, for a value that may be beyond an int32's range."""
    return int32(int64(value))
