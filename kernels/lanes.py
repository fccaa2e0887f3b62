"""Operations on several values at a time, for code that a CPU's thread and a GPU's warp share.

A *group* of particles has one in each *lane*. A value of `Lanes` is a vector of 16 numbers on a
CPU. On a GPU it is a plain number, of which each of the warp's 32 threads has its own, and every
thread must make every call. A *slot* is an index into the particles' arrays.

The functions here are declarations. Each names the CPU's code in its decorator, and the GPU's is in
`cuda.lanes`.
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
    """Point particles with the labels that tell them apart: in memory, or one in each lane."""

    disks: Any  # in memory an `AnyGas`, and in lanes a `Disk`
    labels: Any


def _with_cpu_code(code: Callable[..., Any]) -> Callable[[Function], Function]:
    def register(declaration: Function) -> Function:
        options = {"strict": False, "jit_options": ONLY_INLINED}
        overload(declaration, target="cpu", **options)(lambda *arguments: code)
        return declaration

    return register


@_with_cpu_code(lambda: vectors.WIDTH)
def width() -> int:
    """The number of lanes."""
    raise NotImplementedError


@_with_cpu_code(lambda first: vectors.counting_from(first))
def counting_from(first: Index) -> Lanes:
    """first, first + 1, ... across the lanes."""


@_with_cpu_code(lambda condition: vectors.first_true(condition) < vectors.WIDTH)
def any_lane(condition: Lanes) -> bool:
    """Whether the condition holds in any lane."""
    raise NotImplementedError


@_with_cpu_code(lambda array, first: vectors.load(array, first))
def load(array: Array, first: Index) -> Lanes:
    """array[first : first + width()]"""


@_with_cpu_code(lambda array, first, values: vectors.store(array, first, values))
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
    """Store a group's particles for which `keep` holds, from this slot on. Returns how many."""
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


@_with_cpu_code(_load_disks)
def load_disks(gas: AnyGas, first: Index) -> Disk:
    """The group of disks from slot `first` on, with lanes for each coordinate."""
    raise NotImplementedError


@_with_cpu_code(_store_disks)
def store_disks(gas: AnyGas, first: Index, disks: Disk) -> None:
    """Write a group of disks to the slots from `first` on."""


@_with_cpu_code(_sort_out)
def sort_out(
    particles: Particles, group: Particles, count: int32, condition: Lanes, slots: Slots
) -> int32:
    """Store a group's first `count` particles in order, and say for how many the condition holds.

    Those go from the first of the slots on, and the others from the second. The rest of the width()
    places from either slot may be overwritten.
    """
    raise NotImplementedError


# The rest are for plain numbers. On a CPU, a replica has one thread.


@_with_cpu_code(lambda first, end: range(first, end))
def own_share(first: Index, end: Index) -> range:
    """This thread's part of a range."""
    raise NotImplementedError


@_with_cpu_code(lambda: True)
def is_first_thread() -> bool:
    """Whether this is the thread that writes what all of a replica's threads have computed."""
    raise NotImplementedError


@_with_cpu_code(lambda condition: condition)
def any_thread(condition: bool) -> bool:
    """Whether the condition holds in any of a replica's threads."""
    raise NotImplementedError


@_with_cpu_code(lambda value: value)
def least(value: Number) -> Number:
    """The least value among a replica's threads."""
    raise NotImplementedError


@_with_cpu_code(lambda value: value)
def total(value: Number) -> Number:
    """The sum of the values of a replica's threads."""
    raise NotImplementedError


@_with_cpu_code(lambda: None)
def meet() -> None:
    """Wait for a replica's other threads, so that each then sees what the others have written."""
