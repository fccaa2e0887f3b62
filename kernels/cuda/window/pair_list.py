"""The neighbour list: every pair of disks that can meet and whose rectangles overlap.

It comes from a cell list whose cells are strips of the box. The rectangles are ranked by the strip
of their left edge. Each is then compared with those after it, up to the strip of its right edge.

A full list stands for all pairs, so none is lost if it overflows.
"""

from typing import NamedTuple

from numpy import float32, int32, int64, uint16, uint32

from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.toolkit import array_at, cuda, launch_memory
from gpusim.kernels.cuda.window import layout as sizes
from gpusim.kernels.cuda.window.layout import RECTANGLE
from gpusim.kernels.cuda.window.rectangles import HALF, get_rectangle, overlap, set_rectangle
from gpusim.kernels.cuda.window.workspace import PAIRS, Workspace
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import Reservoirs, diameter_of, disks_in_first

ONE, WARP, GROUP = uint32(1), uint32(warp.WARP), uint32(sizes.GROUP)
LOW_HALF = uint32(2**16 - 1)  # each half of a pair's word holds one disk's number
PAIRS_PER_COLLISION = uint32(512)  # testing so many costs about as much as taking one
OVERFLOW = uint32(2**30)  # a count beyond any room


class CellList(NamedTuple):
    strips: Array  # the rank at which each ends
    ranked: Array  # the rectangles
    disk_at_rank: Array


@device
def pair_of(first: uint32, second: uint32) -> uint32:
    return uint32(uint32(min(first, second) << HALF) | max(first, second))


@device
def disks_of(pair: uint32) -> tuple[uint32, uint32]:
    return uint32(pair >> HALF), uint32(pair & LOW_HALF)


@device
def add_pair(layout: Record, work: Workspace, first: uint32, second: uint32) -> None:
    place = uint32(cuda.atomic.add(work.counts, PAIRS, ONE))
    if place < layout.pair_room:
        work.pairs[place] = pair_of(first, second)


@device
def list_all_pairs(work: Workspace) -> None:
    cuda.atomic.max(work.counts, PAIRS, OVERFLOW)


@device
def has_all_pairs(layout: Record, work: Workspace) -> bool:
    return bool(work.counts[PAIRS] >= layout.pair_room)


@device
def count_of_all_pairs(point: Record) -> uint32:
    if point.diameter == float32(0):
        return uint32(0)
    return uint32(uint32(point.disks * uint32(point.disks - ONE)) >> ONE)


@device
def cost_of_all_pairs(point: Record) -> int32:
    """What one test of them takes from a launch's budget."""
    return int32(count_of_all_pairs(point) // PAIRS_PER_COLLISION)


@device
def list_neighbours(
    point: Record, reservoirs: Reservoirs | None, layout: Record, work: Workspace
) -> None:
    """In each reservoir by itself."""
    memory = launch_memory()
    cells = CellList(
        array_at(memory, layout.strips, uint32),
        array_at(memory, layout.ranked, RECTANGLE),
        array_at(memory, layout.disk_at_rank, uint16),
    )
    first, end = uint32(0), disks_in_first(point, reservoirs)
    while first < point.disks:
        if diameter_of(point.diameter, reservoirs, first) > float32(0):
            _rank_by_strip(layout, work.rectangles, cells, first, end)
            _compare_ranked(layout, work, cells, uint32(end - first))
            warp.meet()
        first, end = end, point.disks


@device
def _rank_by_strip(
    layout: Record, rectangles: Array, cells: CellList, first: uint32, end: uint32
) -> None:
    """A counting sort of the disks from `first` to `end`."""
    lane, strips, shift = warp.own_lane(), cells.strips, uint32(WARP - layout.strip_bits)
    each = uint32(uint32(ONE << layout.strip_bits) // WARP)
    own_first, own_end = uint32(lane * each), uint32(lane * each + each)
    strip = own_first
    while strip < own_end:
        strips[strip], strip = 0, uint32(strip + ONE)
    warp.meet()
    disk = uint32(first + lane)
    while disk < end:
        cuda.atomic.add(strips, uint32(rectangles[disk].low >> shift), ONE)
        disk = uint32(disk + WARP)
    warp.meet()
    strip, count = own_first, uint32(0)
    while strip < own_end:
        count, strip = uint32(count + strips[strip]), uint32(strip + ONE)
    strip, rank = own_first, uint32(warp.total_below(int32(count)))
    while strip < own_end:
        strips[strip], rank = rank, uint32(rank + strips[strip])
        strip = uint32(strip + ONE)
    warp.meet()
    disk = uint32(first + lane)
    while disk < end:
        rectangle = get_rectangle(rectangles, disk)
        rank = uint32(cuda.atomic.add(strips, uint32(rectangle.low >> shift), ONE))
        set_rectangle(cells.ranked, rank, rectangle)
        cells.disk_at_rank[rank] = disk
        disk = uint32(disk + WARP)
    warp.meet()
    if lane < GROUP:  # a group may run on past the last rank, round the box
        count = uint32(end - first)
        set_rectangle(
            cells.ranked, uint32(count + lane), get_rectangle(cells.ranked, uint32(lane % count))
        )
    warp.meet()


@device
def _compare_ranked(layout: Record, work: Workspace, cells: CellList, count: uint32) -> None:
    """Overlaps are gathered as bits, since a warp pays for one lane's new pair as for 32."""
    rank, shift = warp.own_lane(), uint32(WARP - layout.strip_bits)
    while rank < count:
        own = get_rectangle(cells.ranked, rank)
        end = cells.strips[uint32(own.high >> shift)]
        if own.high < own.low:  # it reaches round the box
            end = uint32(end + count)
        following = uint32(rank + ONE)
        while following < end:
            found, stop = uint32(0), min(end, uint32(following + WARP))
            while following < stop:
                place = _within(following, count)
                found = uint32(found << GROUP)
                for offset in range(sizes.GROUP):
                    if overlap(own, get_rectangle(cells.ranked, int64(place) + offset)):
                        found = uint32(found | uint32(1 << (sizes.GROUP - 1 - offset)))
                following = uint32(following + GROUP)
            while found != uint32(0):  # the lowest bit stands for the rank just before `following`
                other = uint32(following - uint32(cuda.ffs(found)))
                if other < end:
                    partner = cells.disk_at_rank[_within(other, count)]
                    add_pair(layout, work, uint32(cells.disk_at_rank[rank]), uint32(partner))
                found = uint32(found & uint32(found - ONE))
        rank = uint32(rank + WARP)


@device
def _within(rank: uint32, count: uint32) -> uint32:
    """For a rank that may have gone once round the box."""
    return min(rank, uint32(rank - count))
