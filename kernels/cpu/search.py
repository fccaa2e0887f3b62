"""The CPU's search for the disks that may collide in a step.

Nearly every disk is far from all others, and a mispredicted branch costs more than a disk's whole
thermostat. So the search is a sieve: each stage turns one list into a shorter one without branching.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32, int32, uint32

from gpusim.kernels.cpu.hints import vectorise_widely
from gpusim.kernels.cpu.lanes import WIDTH, append, counting_from, gather, load, where
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.kernels.cpu.streaming import padded
from gpusim.kernels.flight import cells as grid
from gpusim.kernels.flight.cells import Cells
from gpusim.kernels.flight.gas import Gas, get_disk
from gpusim.kernels.flight.queue import ABSENT, Queue
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import near_body, pair_contact, top_component
from gpusim.kernels.records import Array, Record

# What a disk's swept rectangle does.
CROSSES_COLUMN, CROSSES_ROW, SUSPECT = 1, 2, 4


class Sieve(NamedTuple):
    home: Array  # for each disk, its cell
    marks: Array  # for each disk, the flags above
    corner: Array  # for each disk, the top 16 bits of its rectangle's lowest x and y
    extent: Array  # and the rectangle's sides, likewise
    column_crossers: Array
    row_crossers: Array
    seeker: Array  # pairs whose rectangles are still to be compared
    found: Array
    first: Array  # pairs whose rectangles overlap
    second: Array


def new_sieve(disks: int) -> Sieve:
    # A disk looks into five cells at most, and `append` writes a whole vector past the end.
    lengths = [padded(disks) + WIDTH] * 6 + [5 * padded(disks) + WIDTH] * 4
    return Sieve(*(aligned_zeros(length, np.int32) for length in lengths))


@device
def find_suspects(
    point: Record, body: Record, gas: Gas, cells: Cells, base: int32, sieve: Sieve, queue: Queue
) -> uint32:
    """Rebuild the cell list, start the queue's heap with the suspects, and count them."""
    suspects = 0
    disks = np.intp(point.disks)
    _sweep(point, body, gas, sieve)
    for start in range(0, disks, WIDTH):
        disk = counting_from(start)
        chosen = (load(sieve.marks, start) >= SUSPECT) & (disk <= disks - 1)
        suspects = append(queue.heap, suspects, disk, chosen)
    for index in range(suspects):
        queue.place[uint32(queue.heap[index])] = index
    if point.diameter == float32(0):
        return uint32(suspects)

    head, link, home = cells.head, cells.link, sieve.home
    for index in range(disks):
        cell = uint32(home[index])
        link[index] = head[cell]
        head[cell] = base + index

    waiting = _look_into_cells(point, cells, base, sieve)
    while waiting > 0:
        waiting, overlaps = _compare_rectangles(cells, base, sieve, waiting)
        for index in range(overlaps):
            first, second = uint32(sieve.first[index]), uint32(sieve.second[index])
            time = pair_contact(
                get_disk(gas, first), get_disk(gas, second), point.diameter, float32(0)
            )
            if time < float32(1) and queue.place[first] == ABSENT:
                queue.heap[suspects], queue.place[first] = first, suspects
                suspects += 1
    return uint32(suspects)


@device
def _sweep(point: Record, body: Record, gas: Gas, sieve: Sieve) -> None:
    """Describe the rectangle that each disk sweeps."""
    side, diameter, usual_speed = (
        point.cells_per_side,
        point.diameter,
        point.usual_speed,
    )
    body_x, body_velocity = int32(body.position), float32(body.velocity)
    home, marks, corner, extent = sieve.home, sieve.marks, sieve.corner, sieve.extent
    x, y, vx, vy = gas
    for disk in range(padded(point.disks)):
        state = x[disk], y[disk], vx[disk], vy[disk]
        left, right = grid.swept_span(state[0], state[2], diameter)
        bottom, top = grid.swept_span(state[1], state[3], diameter)
        column, row = grid.strip_of(left, side), grid.strip_of(bottom, side)
        suspect = near_body(point, state, body_x, body_velocity)
        suspect |= top_component(state) > usual_speed
        home[disk] = grid.cell_at(column, row, side)
        marks[disk] = (
            (CROSSES_COLUMN if grid.strip_of(right, side) != column else 0)
            | (CROSSES_ROW if grid.strip_of(top, side) != row else 0)
            | (SUSPECT if suspect else 0)
        )
        corner[disk] = _top_halves(left, bottom)
        extent[disk] = _top_halves(int32(right - left), int32(top - bottom))
        vectorise_widely()


@device
def _top_halves(x: int32, y: int32) -> uint32:
    return uint32((uint32(x) & uint32(0xFFFF0000)) | (uint32(y) >> uint32(16)))


@device
def _look_into_cells(point: Record, cells: Cells, base: int32, sieve: Sieve) -> int:
    """Pair each disk with the next in its home, and the first of each cell that it looks into."""
    disks, side = np.intp(point.disks), point.cells_per_side
    waiting = across = upward = 0
    for start in range(0, disks, WIDTH):
        disk, marks = counting_from(start), load(sieve.marks, start)
        real = disk <= disks - 1
        waiting = _wait(sieve, waiting, disk, load(cells.link, start) - base, real)
        across = append(sieve.column_crossers, across, disk, real & ((marks & CROSSES_COLUMN) >= 1))
        upward = append(sieve.row_crossers, upward, disk, real & ((marks & CROSSES_ROW) >= 1))
    for start in range(0, across, WIDTH):
        disk, real = load(sieve.column_crossers, start), counting_from(start) <= across - 1
        column, row = _homes(sieve, disk, side)
        beside = _following(column, side) * side
        for near_row in (where(row >= 1, row, side) - 1, row, _following(row, side)):
            waiting = _wait(
                sieve, waiting, disk, gather(cells.head, beside + near_row) - base, real
            )
    for start in range(0, upward, WIDTH):
        disk, real = load(sieve.row_crossers, start), counting_from(start) <= upward - 1
        column, row = _homes(sieve, disk, side)
        above = column * side + _following(row, side)
        waiting = _wait(sieve, waiting, disk, gather(cells.head, above) - base, real)
    return waiting


@device
def _compare_rectangles(cells: Cells, base: int32, sieve: Sieve, waiting: int) -> tuple[int, int]:
    """Keep the waiting pairs that overlap, and move each seeker on along its cell's list."""
    still_waiting = overlaps = 0
    for start in range(0, waiting, WIDTH):
        seeker, found = load(sieve.seeker, start), load(sieve.found, start)
        real = counting_from(start) <= waiting - 1
        own_corner, own_extent = gather(sieve.corner, seeker), gather(sieve.extent, seeker)
        corner, extent = gather(sieve.corner, found), gather(sieve.extent, found)
        in_x = _overlap((corner >> 16) - (own_corner >> 16), own_extent >> 16, extent >> 16)
        in_y = _overlap(corner - own_corner, own_extent & 0xFFFF, extent & 0xFFFF)
        append(sieve.first, overlaps, seeker, real & in_x & in_y)
        overlaps = append(sieve.second, overlaps, found, real & in_x & in_y)
        still_waiting = _wait(sieve, still_waiting, seeker, gather(cells.link, found) - base, real)
    return still_waiting, overlaps


@device
def _overlap(offset: Any, own_length: Any, length: Any) -> Any:
    """Whether two intervals on a circle of 2^16 meet, allowing for their dropped low bits."""
    return ((offset + length + 2) & 0xFFFF) <= own_length + length + 4


@device
def _wait(sieve: Sieve, waiting: int, seeker: Any, found: Any, real: Any) -> int:
    """Add the pairs in which a disk was found."""
    keep = real & (found >= 0)
    append(sieve.seeker, waiting, seeker, keep)
    return append(sieve.found, waiting, found, keep)


@device
def _homes(sieve: Sieve, disk: Any, side: uint32) -> tuple[Any, Any]:
    corner = gather(sieve.corner, disk)
    return ((corner >> 16) * side) >> 16, ((corner & 0xFFFF) * side) >> 16


@device
def _following(strip: Any, side: uint32) -> Any:
    return where(strip + 1 >= side, 0, strip + 1)
