"""The neighbour list: what may meet before the forecast ends, kept true through collisions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import float32, int16, int32, int64, intp, uint32

from gpusim.kernels.bodies.geometry import Bounds
from gpusim.kernels.cpu import sweep
from gpusim.kernels.cpu.forecast import (
    COARSE,
    LOW_HALF,
    Rectangle,
    Rectangles,
    forecast,
    forecast_one,
    longer_side,
    new_rectangles,
    overlap,
)
from gpusim.kernels.cpu.intrinsics import aligned_zeros
from gpusim.kernels.cpu.lanes import (
    WIDTH,
    Lanes,
    append,
    copies,
    counting_from,
    first_true,
    largest,
    load,
    padded,
    store,
)
from gpusim.kernels.cpu.streaming import ThermostatNoise
from gpusim.kernels.cpu.sweep import NO_ROOM, Order, Pairs
from gpusim.kernels.flight.gas import Gas
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import separation
from gpusim.kernels.records import Array, Record

HEADER = np.dtype(
    [
        ("row", np.int64),  # of the noise, for the step that is under way
        ("rows", np.int64),
        ("pairs", np.int64),  # how many, or NO_ROOM
        ("near_body", np.int64),  # how many
        ("anchor_x", np.int32),  # those are complete while the body is near this place,
        ("anchor_y", np.int32),
        ("margin", np.float32),  # within this distance along x and y, or never if it is negative,
        ("corner", np.int32),  # and so in this rectangle
        ("extent", np.int32),
        ("over", np.int32),  # how far any rectangle reaches from its strip's start [coarse]
        ("under", np.int32),
    ],
    align=True,
)


class NeighbourList(NamedTuple):
    headers: Array  # just one
    rectangles: Rectangles
    orders: tuple[Order, ...]  # for each reservoir, since a disk meets only those of its own
    pairs: Pairs  # whose rectangles overlap
    near_body: Array  # disks that may meet the body, or be too fast for the box
    chosen: Array  # working space for a list of disks


def new_list(gases: Sequence[range], strip_bits: int, room: int) -> NeighbourList:
    """`gases` has the numbers of each reservoir's disks."""
    disks = gases[-1].stop
    near_body, chosen = (aligned_zeros(padded(disks) + WIDTH, np.int32) for _ in range(2))
    orders = tuple(sweep.new_order(numbers, strip_bits) for numbers in gases)
    return NeighbourList(
        aligned_zeros(1, HEADER),
        new_rectangles(disks),
        orders,
        sweep.new_pairs(room),
        near_body,
        chosen,
    )


@device
def build(
    point: Record, gas: Gas, noise: ThermostatNoise, rows: int, neighbours: NeighbourList
) -> None:
    """Forecast so many steps, and list the pairs."""
    header, widest = neighbours.headers[0], copies(0)
    for start in range(0, intp(point.disks), WIDTH):
        corner, extent = forecast(point, gas, noise, rows, start)
        store(neighbours.rectangles.corner, start, corner)
        store(neighbours.rectangles.extent, start, extent)
        widest = max(widest, extent >> 16)
    header.over, header.under = largest(widest) + (1 << neighbours.orders[0].shift), 0
    header.rows, header.margin, header.pairs = rows, -1, 0
    for order in neighbours.orders:
        if point.diameter > float32(0) and order.disks and header.pairs != NO_ROOM:
            sweep.sort(neighbours.rectangles, order)
            header.pairs = sweep.find_pairs(order, neighbours.pairs, header.pairs)


@device
def follow_body(point: Record, bounds: Bounds, neighbours: NeighbourList) -> None:
    """List the disks near the body anew, if its flight leaves the margin."""
    header, speed = neighbours.headers[0], max(abs(bounds.vx), abs(bounds.vy))
    strayed_x, strayed_y = (
        separation(bounds.x, header.anchor_x),
        separation(bounds.y, header.anchor_y),
    )
    if max(abs(strayed_x), abs(strayed_y)) + speed <= header.margin:
        return
    header.anchor_x, header.anchor_y = bounds.x, bounds.y
    header.margin = float32(1.5) * speed * float32(header.rows - header.row)
    half_width = _coarse(bounds.half_width + header.margin)
    half_height = _coarse(bounds.half_height + header.margin)
    left, bottom = (bounds.x >> 16) - half_width, (bounds.y >> 16) - half_height
    header.corner = left << 16 | bottom & LOW_HALF
    header.extent = (2 * half_width + 1) << 16 | 2 * half_height + 1
    rectangles, disks, count = neighbours.rectangles, intp(point.disks), 0
    for start in range(0, disks, WIDTH):
        corner, extent = load(rectangles.corner, start), load(rectangles.extent, start)
        disk, is_near = counting_from(start), _need_checking(point, header, corner, extent)
        count = append(neighbours.near_body, count, disk, is_near & (disk < disks))
    header.near_body = count


@device
def follow_disk(
    point: Record, gas: Gas, noise: ThermostatNoise, neighbours: NeighbourList, disk: uint32
) -> int:
    """Forecast again for a disk that may have been deflected.

    Leaves those that it can meet at the start of `neighbours.chosen`, and counts them.
    """
    header = neighbours.headers[0]
    corner, extent = forecast_one(point, gas, noise, header.row, header.rows, disk)
    before = neighbours.rectangles.corner[disk], neighbours.rectangles.extent[disk]
    neighbours.rectangles.corner[disk], neighbours.rectangles.extent[disk] = corner, extent
    if first_true(_need_checking(point, header, copies(corner), copies(extent))) < WIDTH:
        header.margin = -1
    if point.diameter == float32(0):
        return 0
    first, last = neighbours.orders[0], neighbours.orders[-1]
    order, left, width = first if disk < last.first else last, corner >> 16, extent >> 16
    shift = int16(left - (order.strip[disk] << order.shift))
    header.over, header.under = max(header.over, shift + width), max(header.under, -shift)
    lefts = left - header.over, left + width + header.under
    count = sweep.find_neighbours(order, disk, corner, extent, lefts, neighbours.chosen)
    sweep.replace_rectangle(order, disk, corner, extent)
    if header.row + 1 < header.rows and header.pairs != NO_ROOM:
        _add_pairs(neighbours, disk, before, count)
    return count


@device
def _add_pairs(neighbours: NeighbourList, disk: uint32, before: Rectangle, count: int) -> None:
    """Those that met its old rectangle are listed already."""
    header, (first, second) = neighbours.headers[0], neighbours.pairs
    if header.pairs + count > len(first):
        header.pairs = NO_ROOM
        return
    for index in range(count):
        other, end = uint32(neighbours.chosen[index]), uint32(header.pairs)
        first[end], second[end] = disk, other
        corner, extent = neighbours.rectangles.corner[other], neighbours.rectangles.extent[other]
        header.pairs += first_true(overlap(before[0], before[1], corner, extent)) == WIDTH


@device
def _need_checking(point: Record, header: Record, corner: Lanes, extent: Lanes) -> Lanes:
    too_fast = int32(point.top_speed) >> 16
    return overlap(corner, extent, header.corner, header.extent) | (longer_side(extent) >= too_fast)


@device
def _coarse(half_length: float32) -> int64:
    """Rounded up with room to spare, and at most half the box."""
    return min(int64(half_length * float32(1 / COARSE)) + 2, int64(LOW_HALF // 2))
