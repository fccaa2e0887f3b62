"""Finds overlapping rectangles, by sorting them into narrow strips along x.

Those that can meet are then near each other in the order, and are compared sixteen at a time. That
beats a cell list, whose every cell costs a mispredicted branch.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint32

from gpusim.kernels.cpu.forecast import LOW_HALF, Rectangles, overlap
from gpusim.kernels.cpu.intrinsics import aligned_zeros
from gpusim.kernels.cpu.lanes import WIDTH, append, counting_from, first_true, load, store
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array

NO_ROOM = -1
FEW_DISKS = 1024  # among more, a comparison seldom finds a pair, so that a branch pays


class Order(NamedTuple):
    """One reservoir's disks. The first three go round the box twice, so no range has to wrap."""

    disk: Array
    corner: Array
    extent: Array
    strip: Array  # for each disk
    place: Array  # for each disk, its rank within its strip
    first_rank: Array  # for each strip
    first: int  # the number of its first disk
    disks: int
    shift: int  # from x to its strip


class Pairs(NamedTuple):
    first: Array
    second: Array


def new_order(numbers: range, strip_bits: int) -> Order:
    disks, end = len(numbers), numbers.stop
    lengths = [2 * (disks + WIDTH)] * 3 + [end + WIDTH, end, 2**strip_bits]
    arrays = [aligned_zeros(length, np.int32) for length in lengths]
    return Order._make([*arrays, numbers.start, disks, 16 - strip_bits])


def new_pairs(room: int) -> Pairs:
    return Pairs(*(aligned_zeros(room + WIDTH, np.int32) for _ in range(2)))


@device
def sort(rectangles: Rectangles, order: Order) -> None:
    firsts, disks, shift, total = order.first_rank, order.disks, order.shift, 0
    first, end = order.first, order.first + disks
    for strip in range(len(firsts)):
        firsts[strip] = 0
    for start in range(first - first % WIDTH, end, WIDTH):
        store(order.strip, start, load(rectangles.corner, start) >> 16 + shift)
    for number in range(first, end):
        disk = uint32(number)
        own = uint32(order.strip[disk])
        order.place[disk] = before = firsts[own]
        firsts[own] = before + 1
    for strip in range(len(firsts)):
        firsts[strip], total = total, total + firsts[strip]
    for number in range(first, end):
        disk = uint32(number)
        rank = _rank(order, disk)
        corner, extent = rectangles.corner[disk], rectangles.extent[disk]
        order.disk[rank], order.corner[rank], order.extent[rank] = disk, corner, extent
    for start in range(0, disks, WIDTH):
        store(order.disk, disks + start, load(order.disk, start))
        store(order.corner, disks + start, load(order.corner, start))
        store(order.extent, disks + start, load(order.extent, start))


@device
def find_pairs(order: Order, pairs: Pairs, count: int) -> int:
    """Compare each rectangle with those that follow it. Returns the new count, or NO_ROOM."""
    within_strip = (1 << order.shift) - 1
    for start in range(0, order.disks, WIDTH):
        corner, extent = load(order.corner, start), load(order.extent, start)
        left = (corner >> 16) & ~within_strip
        reach = ((corner >> 16) - left + (extent >> 16)) | within_strip
        disk, in_reach = load(order.disk, start), counting_from(start) < order.disks
        for other in range(start + 1, start + order.disks):
            other_corner = load(order.corner, other)
            in_reach = in_reach & ((((other_corner >> 16) - left) & LOW_HALF) <= reach)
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
def replace_rectangle(order: Order, disk: uint32, corner: int64, extent: int64) -> None:
    """It keeps its rank."""
    rank = _rank(order, disk)
    again = uint32(rank + order.disks)
    order.corner[rank] = order.corner[again] = corner
    order.extent[rank] = order.extent[again] = extent


@device
def find_neighbours(
    order: Order,
    disk: uint32,
    corner: int64,
    extent: int64,
    lefts: tuple[int64, int64],
    into: Array,
) -> int:
    """List the other disks that meet a rectangle, of those whose strips start within `lefts`."""
    strips, low, high = len(order.first_rank), -(-lefts[0] >> order.shift), lefts[1] >> order.shift
    first = low & (strips - 1)
    beyond = first + min(high - low + 1, int64(strips))
    end = order.first_rank[uint32(beyond & (strips - 1))] + (order.disks if beyond >= strips else 0)
    start, count = int64(order.first_rank[uint32(first)]), 0
    while start < end:
        other = load(order.disk, start)
        meet = overlap(corner, extent, load(order.corner, start), load(order.extent, start))
        count = append(into, count, other, meet & (counting_from(start) < end) & (other != disk))
        start += WIDTH
    return count


@device
def _rank(order: Order, disk: uint32) -> uint32:
    return uint32(order.first_rank[uint32(order.strip[disk])] + order.place[disk])
