"""Finds overlapping rectangles, by sorting them into narrow strips along x: "sweep and prune".

1. `sort` orders the rectangles by the strip of their left edge. A *rank* is a place in that order.
2. `find_pairs` compares each with those after it, up to the strip of its right edge.
3. After a collision, `find_neighbours` and `replace_rectangle` deal with one new rectangle.

Those that can meet are near each other in the order, and are compared sixteen at a time. That beats
a cell list, whose every cell costs a mispredicted branch. Rectangles are as in `forecast`.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint32

from gpusim.kernels.cpu.forecast import LOW_HALF, Rectangles, overlap
from gpusim.kernels.cpu.intrinsics import aligned_zeros
from gpusim.kernels.cpu.lanes import WIDTH, append, counting_from, first_true, load, store
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array

NO_ROOM = -1  # in place of a count of pairs, if they do not fit
FEW_DISKS = 1024  # among more, a comparison seldom finds a pair, so that a branch pays


class StripOrder(NamedTuple):
    """One reservoir's rectangles, sorted into strips."""

    # For each rank. These go round the box twice, so that no range of ranks has to wrap.
    disk: Array
    corner: Array
    extent: Array
    strip: Array  # for each disk
    place: Array  # for each disk, its rank within its strip
    first_rank: Array  # for each strip
    first: int  # the number of the reservoir's first disk
    disks: int  # how many it has
    shift: int  # a coarse x, shifted right by this, is its strip


class Pairs(NamedTuple):
    """The two disks of each listed pair."""

    first: Array
    second: Array


def new_order(numbers: range, strip_bits: int) -> StripOrder:
    """Arrays to sort the disks with these numbers into 2^strip_bits strips."""
    ranks = 2 * (len(numbers) + WIDTH)
    return StripOrder(
        disk=aligned_zeros(ranks, np.int32),
        corner=aligned_zeros(ranks, np.int32),
        extent=aligned_zeros(ranks, np.int32),
        strip=aligned_zeros(numbers.stop + WIDTH, np.int32),
        place=aligned_zeros(numbers.stop, np.int32),
        first_rank=aligned_zeros(2**strip_bits, np.int32),
        first=numbers.start,
        disks=len(numbers),
        shift=16 - strip_bits,
    )


def new_pairs(room: int) -> Pairs:
    return Pairs(*(aligned_zeros(room + WIDTH, np.int32) for _ in range(2)))


@device
def sort(rectangles: Rectangles, order: StripOrder) -> None:
    """Fill in the order from the disks' rectangles, by a counting sort."""
    firsts, disks, shift = order.first_rank, order.disks, order.shift
    first, end = order.first, order.first + disks
    # Find each disk's strip, and count the disks in each.
    for strip in range(len(firsts)):
        firsts[strip] = 0
    for start in range(first - first % WIDTH, end, WIDTH):
        store(order.strip, start, load(rectangles.corner, start) >> (16 + shift))
    for number in range(first, end):
        disk = uint32(number)
        own = uint32(order.strip[disk])
        order.place[disk] = before = firsts[own]
        firsts[own] = before + 1
    # A running sum turns the counts into each strip's first rank.
    total = 0
    for strip in range(len(firsts)):
        firsts[strip], total = total, total + firsts[strip]
    for number in range(first, end):
        disk = uint32(number)
        rank = _rank(order, disk)
        corner, extent = rectangles.corner[disk], rectangles.extent[disk]
        order.disk[rank], order.corner[rank], order.extent[rank] = disk, corner, extent
    # Go round the box a second time.
    for start in range(0, disks, WIDTH):
        store(order.disk, disks + start, load(order.disk, start))
        store(order.corner, disks + start, load(order.corner, start))
        store(order.extent, disks + start, load(order.extent, start))


@device
def find_pairs(order: StripOrder, pairs: Pairs, count: int) -> int:
    """Append the overlapping pairs to the `count` listed. Returns the new count, or NO_ROOM.

    Sixteen rectangles are compared with those one rank on, then two ranks on, and so on, until the
    others are beyond the reach of all sixteen.
    """
    within_strip = (1 << order.shift) - 1
    for start in range(0, order.disks, WIDTH):
        corner, extent = load(order.corner, start), load(order.extent, start)
        # The start of each one's first strip, and the distance from there to the end of its last.
        left = (corner >> 16) & ~within_strip
        reach = ((corner >> 16) - left + (extent >> 16)) | within_strip
        disk, in_reach = load(order.disk, start), counting_from(start) < order.disks
        for other in range(start + 1, start + order.disks):
            other_corner = load(order.corner, other)
            distance = ((other_corner >> 16) - left) & LOW_HALF  # to the right, round the box
            in_reach = in_reach & (distance <= reach)
            if first_true(in_reach) == WIDTH:
                break
            meet = in_reach & overlap(corner, extent, other_corner, load(order.extent, other))
            if order.disks > FEW_DISKS and first_true(meet) == WIDTH:
                continue
            if count + WIDTH > len(pairs.first):
                return NO_ROOM
            append(pairs.first, count, disk, meet)
            count = append(pairs.second, count, load(order.disk, other), meet)
    return count


@device
def replace_rectangle(order: StripOrder, disk: uint32, corner: int64, extent: int64) -> None:
    """Give a disk a new rectangle. It keeps its rank, even if it has left its strip."""
    rank = _rank(order, disk)
    again = uint32(rank + order.disks)
    order.corner[rank] = order.corner[again] = corner
    order.extent[rank] = order.extent[again] = extent


@device
def find_neighbours(
    order: StripOrder,
    disk: uint32,
    corner: int64,
    extent: int64,
    starts: tuple[int64, int64],
    into: Array,
) -> int:
    """List in `into` the other disks whose rectangles meet this one, and count them.

    It searches the strips that start between the two values of x in `starts` [coarse units].
    """
    strips = len(order.first_rank)  # a power of two, so `& (strips - 1)` wraps round the box
    low = -(-starts[0] >> order.shift)  # rounded up
    high = starts[1] >> order.shift
    first = low & (strips - 1)
    beyond = first + min(high - low + 1, int64(strips))
    # Beyond the last strip, the ranks go on into the second lap.
    end = order.first_rank[uint32(beyond & (strips - 1))] + (order.disks if beyond >= strips else 0)
    start, count = int64(order.first_rank[uint32(first)]), 0
    while start < end:
        other = load(order.disk, start)
        meet = overlap(corner, extent, load(order.corner, start), load(order.extent, start))
        count = append(into, count, other, meet & (counting_from(start) < end) & (other != disk))
        start += WIDTH
    return count


@device
def _rank(order: StripOrder, disk: uint32) -> uint32:
    return uint32(order.first_rank[uint32(order.strip[disk])] + order.place[disk])
