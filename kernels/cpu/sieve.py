"""Finds the pairs of overlapping rectangles, for those no larger than a cell.

A mispredicted branch costs more than a disk's whole thermostat. So each stage turns one list into
a shorter one, sixteen at a time and without branching.
"""

from typing import NamedTuple

import numpy as np
from numpy import int32, uint32

from gpusim.kernels.cpu.forecast import LOW_HALF, Rectangles, overlap
from gpusim.kernels.cpu.lanes import WIDTH, Lanes, append, counting_from, gather, load, store, where
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.kernels.cpu.streaming import padded
from gpusim.kernels.flight.cells import Cells
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array, Record

NO_ROOM = -1


class Sieve(NamedTuple):
    home: Array  # for each disk, its cell
    column_crossers: Array
    row_crossers: Array
    seeker: Array  # pairs whose rectangles are still to be compared
    found: Array


class Pairs(NamedTuple):
    first: Array
    second: Array


def new_sieve(disks: int) -> Sieve:
    # A disk looks into five cells at most, and `append` writes a whole vector past the end.
    lengths = [padded(disks) + WIDTH] * 3 + [5 * padded(disks) + WIDTH] * 2
    return Sieve(*(aligned_zeros(length, np.int32) for length in lengths))


def new_pairs(room: int) -> Pairs:
    return Pairs(*(aligned_zeros(room + WIDTH, np.int32) for _ in range(2)))


@device
def find_pairs(
    point: Record, rectangles: Rectangles, cells: Cells, base: int32, sieve: Sieve, pairs: Pairs
) -> int:
    """Rebuild the cell list and fill `pairs`. Returns their number, or NO_ROOM."""
    disks, side = int(np.intp(point.disks)), point.cells_per_side
    across, upward = _find_homes(disks, side, rectangles, sieve)
    head, link, home = cells.head, cells.link, sieve.home
    for disk in range(disks):
        cell = uint32(home[disk])
        link[disk] = head[cell]
        head[cell] = base + disk

    waiting = 0
    for start in range(0, disks, WIDTH):
        seeker = counting_from(start)
        waiting = _wait(sieve, waiting, seeker, load(link, start) - base, seeker < disks)
    for start in range(0, across, WIDTH):
        seeker, real = load(sieve.column_crossers, start), counting_from(start) < across
        column, row = _cell_of(gather(rectangles.corner, seeker), side)
        beside = _following(column, side) * side
        for near_row in (where(row >= 1, row, side) - 1, row, _following(row, side)):
            waiting = _wait(sieve, waiting, seeker, gather(head, beside + near_row) - base, real)
    for start in range(0, upward, WIDTH):
        seeker, real = load(sieve.row_crossers, start), counting_from(start) < upward
        column, row = _cell_of(gather(rectangles.corner, seeker), side)
        above = column * side + _following(row, side)
        waiting = _wait(sieve, waiting, seeker, gather(head, above) - base, real)
    return _compare(rectangles, link, base, sieve, waiting, pairs)


@device
def _find_homes(disks: int, side: uint32, rectangles: Rectangles, sieve: Sieve) -> tuple[int, int]:
    """Also lists, and counts, the disks that cross into the next column and the next row."""
    across = upward = 0
    for start in range(0, disks, WIDTH):
        disk, corner = counting_from(start), load(rectangles.corner, start)
        extent, real = load(rectangles.extent, start), disk < disks
        column, row = _cell_of(corner, side)
        store(sieve.home, start, column * side + row)
        last_column = (((corner >> 16) + (extent >> 16)) * side) >> 16
        last_row = (((corner & LOW_HALF) + (extent & LOW_HALF)) * side) >> 16
        across = append(sieve.column_crossers, across, disk, real & (last_column > column))
        upward = append(sieve.row_crossers, upward, disk, real & (last_row > row))
    return across, upward


@device
def _compare(
    rectangles: Rectangles, link: Array, base: int32, sieve: Sieve, waiting: int, pairs: Pairs
) -> int:
    """Keep the waiting pairs that overlap, moving each seeker along its cell's list to the end."""
    corner, extent, count = rectangles.corner, rectangles.extent, 0
    while waiting > 0:
        if count + waiting + WIDTH > len(pairs.first):
            return NO_ROOM
        still_waiting = 0
        for start in range(0, waiting, WIDTH):
            seeker, found = load(sieve.seeker, start), load(sieve.found, start)
            real = counting_from(start) < waiting
            own_corner, own_extent = gather(corner, seeker), gather(extent, seeker)
            meet = real & overlap(
                own_corner, own_extent, gather(corner, found), gather(extent, found)
            )
            append(pairs.first, count, seeker, meet)
            count = append(pairs.second, count, found, meet)
            still_waiting = _wait(sieve, still_waiting, seeker, gather(link, found) - base, real)
        waiting = still_waiting
    return count


@device
def _wait(sieve: Sieve, waiting: int, seeker: Lanes, found: Lanes, real: Lanes) -> int:
    """Add the pairs in which a disk was found."""
    keep = real & (found >= 0)
    append(sieve.seeker, waiting, seeker, keep)
    return append(sieve.found, waiting, found, keep)


@device
def _cell_of(corner: Lanes, side: uint32) -> tuple[Lanes, Lanes]:
    return ((corner >> 16) * side) >> 16, ((corner & LOW_HALF) * side) >> 16


@device
def _following(strip: Lanes, side: uint32) -> Lanes:
    return where(strip + 1 >= side, 0, strip + 1)
