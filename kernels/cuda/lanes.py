"""A GPU's code for the operations of `kernels.lanes`, which says what each one does.

A CPU holds a group of particles in a vector. Here each lane of a warp holds one of them, as plain
numbers. Importing this module registers its code with the compiler.
"""

from collections.abc import Callable
from typing import Any

from numpy import int32, uint32

from gpusim.kernels import lanes
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.constants import WARP
from gpusim.kernels.cuda.record_access import load_whole, store_whole
from gpusim.kernels.cuda.toolkit import on_gpu
from gpusim.kernels.lanes import Particles, Slots
from gpusim.kernels.physics.motion import Disk
from gpusim.kernels.records import Array, Index


def _counting_from(first: Index) -> int32:
    return int32(first + warp.own_lane())


def _load(array: Array, first: Index) -> Any:
    return array[uint32(first + warp.own_lane())]


def _store(array: Array, first: Index, value: Any) -> None:
    array[uint32(first + warp.own_lane())] = value


def _load_disks(gas: Array, first: Index) -> Disk:
    return Disk(*load_whole(gas, uint32(first + warp.own_lane())))


def _store_disks(gas: Array, first: Index, disk: Disk) -> None:
    store_whole(gas, uint32(first + warp.own_lane()), disk)


def _sort_out(
    particles: Particles, group: Particles, count: int32, condition: bool, slots: Slots
) -> int32:
    is_real = warp.own_lane() < uint32(count)
    rank, chosen = warp.rank_and_count(bool(is_real & condition))
    # Of the lanes below this one, `rank` meet the condition, and the rest do not.
    slot = uint32(slots[0] + rank) if condition else uint32(slots[1] + warp.own_lane() - rank)
    if is_real:
        store_whole(particles.disks, slot, group.disks)
        particles.labels[slot] = group.labels
    return int32(chosen)


_CODE: dict[Any, Callable[..., Any]] = {
    lanes.width: lambda: WARP,
    lanes.counting_from: _counting_from,
    lanes.any_lane: warp.any_lane,
    lanes.load: _load,
    lanes.store: _store,
    lanes.load_disks: _load_disks,
    lanes.store_disks: _store_disks,
    lanes.sort_out: _sort_out,
    lanes.own_share: lambda first, end: range(first + int32(warp.own_lane()), end, WARP),
    lanes.is_first_thread: warp.is_first_lane,
    lanes.any_thread: warp.any_lane,
    lanes.least: warp.least,
    lanes.total: warp.total,
    lanes.meet: warp.meet,
}
for _declaration, _code in _CODE.items():
    on_gpu(_declaration)(lambda *arguments, code=_code: code)
