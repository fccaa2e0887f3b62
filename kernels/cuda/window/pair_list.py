"""A window's neighbour list: every pair of disks that can meet and whose rectangles overlap.

It comes from a cell list whose cells are strips of the box, side by side along x:

1. The rectangles are sorted by the strip of their left edge. A *rank* is a place in that order.
2. Each is compared with those after it, up to the strip of its right edge.

A full list stands for all pairs, so none is lost if it overflows.
"""

from typing import NamedTuple

from numpy import float32, int32, int64, uint16, uint32

from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.constants import LANES, ONE
from gpusim.kernels.cuda.short_code import do_not_unroll
from gpusim.kernels.cuda.toolkit import array_at, cuda, launch_memory
from gpusim.kernels.cuda.window.rectangles import HALF_WORD, get_rectangle, overlap, set_rectangle
from gpusim.kernels.cuda.window.shared_memory import GROUP, RECTANGLE
from gpusim.kernels.cuda.window.workspace import PAIRS, WindowWorkspace
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import Reservoirs, diameter_of, disks_in_first

WORD_BITS = uint32(32)
LOW_HALF = uint32(2**16 - 1)  # each half of a pair's word holds one disk's number
PAIRS_PER_COLLISION = uint32(512)  # testing so many costs about as much as taking one
OVERFLOW = uint32(2**30)  # a count beyond any room


class StripList(NamedTuple):
    """One reservoir's rectangles, sorted into strips."""

    strips: Array  # the rank at which each ends
    ranked: Array  # the rectangles
    disk_at_rank: Array


@device
def pair_of(first: uint32, second: uint32) -> uint32:
    """Two disks' numbers in one word, with the lower number in its upper half."""
    return uint32(uint32(min(first, second) << HALF_WORD) | max(first, second))


@device
def disks_of(pair: uint32) -> tuple[uint32, uint32]:
    """The two disks' numbers in a pair's word."""
    return uint32(pair >> HALF_WORD), uint32(pair & LOW_HALF)


@device
def add_pair(layout: Record, work: WindowWorkspace, first: uint32, second: uint32) -> None:
    """Append a pair to the neighbour list. With no room left, only the count rises."""
    place = uint32(cuda.atomic.add(work.counts, PAIRS, ONE))
    if place < layout.pair_room:
        work.pairs[place] = pair_of(first, second)


@device
def list_all_pairs(work: WindowWorkspace) -> None:
    """Give the list up, so that the rest of the window tests all pairs."""
    cuda.atomic.max(work.counts, PAIRS, OVERFLOW)


@device
def has_all_pairs(layout: Record, work: WindowWorkspace) -> bool:
    """Whether the list is full or given up, and so stands for all pairs."""
    return bool(work.counts[PAIRS] >= layout.pair_room)


@device
def count_of_all_pairs(point: Record) -> uint32:
    """N (N - 1) / 2 for N disks, or 0 for point particles, which never meet."""
    if point.diameter == float32(0):
        return uint32(0)
    return uint32(uint32(point.disks * uint32(point.disks - ONE)) >> ONE)


@device
def cost_of_all_pairs(point: Record) -> int32:
    """What one test of all pairs takes from a launch's budget [collisions]."""
    return int32(count_of_all_pairs(point) // PAIRS_PER_COLLISION)


@device
def list_neighbours(
    point: Record, reservoirs: Reservoirs | None, layout: Record, work: WindowWorkspace
) -> None:
    """Fill the neighbour list from the forecast's rectangles, for each reservoir by itself."""
    memory = launch_memory()
    cells = StripList(
        array_at(memory, layout.strips, uint32),
        array_at(memory, layout.ranked, RECTANGLE),
        array_at(memory, layout.disk_at_rank, uint16),
    )
    first, end = uint32(0), disks_in_first(point, reservoirs)
    while first < point.disks:
        do_not_unroll()
        if diameter_of(point.diameter, reservoirs, first) > float32(0):
            _rank_by_strip(layout, work.rectangles, cells, first, end)
            _compare_ranked(layout, work, cells, uint32(end - first))
            warp.meet()
        first, end = end, point.disks


@device
def _rank_by_strip(
    layout: Record, rectangles: Array, cells: StripList, first: uint32, end: uint32
) -> None:
    """Sort the rectangles of the disks from `first` to `end` into strips, by counting."""
    lane, strips = warp.own_lane(), cells.strips
    shift = uint32(WORD_BITS - layout.strip_bits)  # from a corner to its strip

    # Each lane clears a run of strips.
    each = uint32(uint32(ONE << layout.strip_bits) // LANES)
    own_first, own_end = uint32(lane * each), uint32(lane * each + each)
    strip = own_first
    while strip < own_end:
        do_not_unroll()
        strips[strip], strip = 0, uint32(strip + ONE)
    warp.meet()

    # Count the rectangles in each strip.
    disk = uint32(first + lane)
    while disk < end:
        do_not_unroll()
        cuda.atomic.add(strips, uint32(rectangles[disk].low >> shift), ONE)
        disk = uint32(disk + LANES)
    warp.meet()

    # A running sum turns the counts into each strip's first rank.
    strip, count = own_first, uint32(0)
    while strip < own_end:
        do_not_unroll()
        count, strip = uint32(count + strips[strip]), uint32(strip + ONE)
    strip, rank = own_first, uint32(warp.total_below(int32(count)))
    while strip < own_end:
        do_not_unroll()
        strips[strip], rank = rank, uint32(rank + strips[strip])
        strip = uint32(strip + ONE)
    warp.meet()

    # Each rectangle takes its strip's next rank, which leaves `strips` holding their ends.
    disk = uint32(first + lane)
    while disk < end:
        do_not_unroll()
        rectangle = get_rectangle(rectangles, disk)
        rank = uint32(cuda.atomic.add(strips, uint32(rectangle.low >> shift), ONE))
        set_rectangle(cells.ranked, rank, rectangle)
        cells.disk_at_rank[rank] = disk
        disk = uint32(disk + LANES)
    warp.meet()
    if lane < uint32(GROUP):  # a group may run on past the last rank, round the box
        count = uint32(end - first)
        repeated = get_rectangle(cells.ranked, uint32(lane % count))
        set_rectangle(cells.ranked, uint32(count + lane), repeated)
    warp.meet()


@device
def _compare_ranked(layout: Record, work: WindowWorkspace, cells: StripList, count: uint32) -> None:
    """List the overlaps among `count` sorted rectangles. A lane takes one rectangle at a time.

    It first gathers up to 32 comparisons as the bits of a word, and then lists the pairs, since a
    warp pays for one lane's new pair as for 32.
    """
    rank, shift = warp.own_lane(), uint32(WORD_BITS - layout.strip_bits)
    while rank < count:
        do_not_unroll()
        own = get_rectangle(cells.ranked, rank)
        end = cells.strips[uint32(own.high >> shift)]
        if own.high < own.low:  # it reaches round the box
            end = uint32(end + count)
        following = uint32(rank + ONE)
        while following < end:
            do_not_unroll()
            found, stop = uint32(0), min(end, uint32(following + WORD_BITS))
            while following < stop:
                do_not_unroll()
                place = _wrapped_rank(following, count)
                found = uint32(found << uint32(GROUP))
                for offset in range(GROUP):
                    if overlap(own, get_rectangle(cells.ranked, int64(place) + offset)):
                        found = uint32(found | uint32(1 << (GROUP - 1 - offset)))
                following = uint32(following + uint32(GROUP))
            while found != uint32(0):  # the lowest bit stands for the rank just before `following`
                do_not_unroll()
                other = uint32(following - uint32(cuda.ffs(found)))
                if other < end:
                    partner = cells.disk_at_rank[_wrapped_rank(other, count)]
                    add_pair(layout, work, uint32(cells.disk_at_rank[rank]), uint32(partner))
                found = warp.without_lowest_bit(found)
        rank = uint32(rank + LANES)


@device
def _wrapped_rank(rank: uint32, count: uint32) -> uint32:
    """rank % count, with no division, for a rank that has gone at most once round the box.

    A difference below 0 wraps to a huge unsigned number, which the minimum passes over.
    """
    return min(rank, uint32(rank - count))
