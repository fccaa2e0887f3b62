"""Operations on several values at a time, for code that a CPU's thread and a GPU's warp share.

A value of `Lanes` is a vector of 16 numbers on a CPU. On a GPU it is a plain number, of which each
of the warp's 32 threads has its own. Every thread must make every call. The CPU's code is named
here, and the GPU's is in `cuda.lanes`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from numba.extending import overload
from numpy import int32

from gpusim.kernels.cpu import lanes as vectors
from gpusim.kernels.cpu.lanes import Lanes
from gpusim.kernels.flight.gas import AnyGas, Gas
from gpusim.kernels.jit import ONLY_INLINED, Function, device
from gpusim.kernels.physics.motion import Disk
from gpusim.kernels.records import Array, Index

Number = TypeVar("Number")
Slots = tuple[Index, Index]


class Particles(NamedTuple):
    """In memory, or else one in each lane."""

    disks: Any  # in memory an `AnyGas`, and in lanes a `Disk`
    labels: Any


def _on_cpu(code: Callable[..., Any]) -> Callable[[Function], Function]:
    def register(declaration: Function) -> Function:
        options = {"strict": False, "jit_options": ONLY_INLINED}
        overload(declaration, target="cpu", **options)(lambda *arguments: code)
        return declaration

    return register


@_on_cpu(lambda: vectors.WIDTH)
def width() -> int:
    """The number of lanes."""
    raise NotImplementedError


@_on_cpu(lambda first: vectors.counting_from(first))
def counting_from(first: Index) -> Lanes:
    """first, first + 1, ..."""


@_on_cpu(lambda condition: vectors.first_true(condition) < vectors.WIDTH)
def any_lane(condition: Lanes) -> bool:
    raise NotImplementedError


@_on_cpu(lambda array, first: vectors.load(array, first))
def load(array: Array, first: Index) -> Lanes:
    """array[first : first + width()]"""


@_on_cpu(lambda array, first, values: vectors.store(array, first, values))
def store(array: Array, first: Index, values: Lanes) -> None:
    """array[first : first + width()] = values"""


def _load_disks(gas: Gas, first: Index) -> Disk:
    x, y, vx, vy = gas
    return Disk(load(x, first), load(y, first), load(vx, first), load(vy, first))


def _store_disks(gas: Gas, first: Index, disks: Disk) -> None:
    store(gas.x, first, disks.x)
    store(gas.y, first, disks.y)
    store(gas.vx, first, disks.vx)
    store(gas.vy, first, disks.vy)


@device
def _append(particles: Particles, slot: Index, group: Particles, keep: Lanes) -> int32:
    gas, disks = particles.disks, group.disks
    vectors.append(gas.x, slot, disks.x, keep)
    vectors.append(gas.y, slot, disks.y, keep)
    vectors.append(gas.vx, slot, disks.vx, keep)
    vectors.append(gas.vy, slot, disks.vy, keep)
    return int32(vectors.append(particles.labels, slot, group.labels, keep) - slot)


def _sort_out(
    particles: Particles, group: Particles, count: int32, condition: Lanes, slots: Slots
) -> int32:
    is_real = vectors.counting_from(0) < count
    _append(particles, slots[1], group, is_real & vectors.negated(condition))
    return _append(particles, slots[0], group, is_real & condition)


@_on_cpu(_load_disks)
def load_disks(gas: AnyGas, first: Index) -> Disk:
    """As `load`, with lanes for each coordinate."""
    raise NotImplementedError


@_on_cpu(_store_disks)
def store_disks(gas: AnyGas, first: Index, disks: Disk) -> None:
    """As `store`."""


@_on_cpu(_sort_out)
def sort_out(
    particles: Particles, group: Particles, count: int32, condition: Lanes, slots: Slots
) -> int32:
    """Store a group's first `count` particles in order, and say for how many the condition holds.

    Those go from the first of the slots on, and the others from the second. The rest of the width()
    places from either slot may be overwritten.
    """
    raise NotImplementedError


# The rest are for plain numbers. On a CPU, a replica has one thread.


@_on_cpu(lambda first, end: range(first, end))
def own_share(first: Index, end: Index) -> range:
    """This thread's part of a range."""
    raise NotImplementedError


@_on_cpu(lambda: True)
def is_first_thread() -> bool:
    raise NotImplementedError


@_on_cpu(lambda condition: condition)
def any_thread(condition: bool) -> bool:
    raise NotImplementedError


@_on_cpu(lambda value: value)
def least(value: Number) -> Number:
    """Over the threads."""
    raise NotImplementedError


@_on_cpu(lambda value: value)
def total(value: Number) -> Number:
    """Over the threads."""
    raise NotImplementedError


@_on_cpu(lambda: None)
def meet() -> None:
    """Orders the threads' accesses to memory."""
